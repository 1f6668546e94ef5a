"""These types declare all that the page gets. `make lint` checks its JavaScript against them."""

from typing import Any, Literal, NotRequired, TypedDict

Value = str | float | bool | None
Position = list[float]


class Button(TypedDict):
    """A `Button` stands within a message, and sends its `edit` when it is pressed."""

    label: str
    edit: dict[str, Any]


Parts = list[str | Button]


class Remark(TypedDict):
    """A `Remark` is about the files or the edits. `news` says what the last step changed."""

    tone: Literal["fault", "warning", "news", "note"]
    parts: Parts
    subject: str | None


class Entry(TypedDict):
    """An `Entry` is one line of a list, such as an example or a file. Actions take its `name`."""

    name: str
    title: str
    about: str


class Catalogue(TypedDict):
    """The `Catalogue` holds what never changes on the page."""

    examples: list[Entry]
    questions: list[Entry]
    rareQuestions: list[str]
    shapes: list[Entry]
    """Each kind of shape has a tool on the map. Here, `about` is its colour."""
    readingLabels: dict[str, str]
    otherRoles: dict[str, str]


class Control(TypedDict):
    """A `Control` is one field of a form. A table of settings also has `entries` and `blank`."""

    key: str
    label: str
    unit: str
    help: str
    kind: str
    choices: list[str]
    takesList: bool
    default: Value
    required: bool
    value: Value
    main: bool
    file: NotRequired[str | None]
    entries: NotRequired[dict[str, list["Control"]]]
    blank: NotRequired[list["Control"]]


class Form(TypedDict):
    """A `Form` holds a question's settings, and the values for rows that have none."""

    settings: list[Control]
    tables: list[Control]
    sites: list[Control]
    users: list[Control]
    search: list[Control]


class Change(TypedDict):
    """A `Change` is one edit in the project's list. It is about a `site`, or is a drawn `shape`."""

    number: int
    title: str
    about: str
    doubt: str | None
    """This says why the edit, or a part of it, has no effect."""
    site: NotRequired[str]
    shape: NotRequired["Shape"]


class Shape(TypedDict):
    """A `Shape` is a drawn area, with the sentence and the fields of its card."""

    kind: str
    ring: list[Position]
    meaning: str
    controls: list[Control]


class Objective(TypedDict):
    """An `Objective` is what a plan makes as small as it can."""

    label: str
    value: float


class Figure(TypedDict):
    """A `Figure` is a headline number, whole and as its lead and the rest."""

    label: str
    value: str
    parts: tuple[str, str]


class Marks(TypedDict):
    """`Marks` count the sites or users that differ in one way between two results."""

    count: int
    at: list[Position]


class Answer(TypedDict):
    """An `Answer` is what the panel says of one result. `/api/scene?result=ID` is its map."""

    id: str
    name: str
    verdict: tuple[str, str]
    figures: list[Figure]
    assumed: list[Parts]
    attention: list[Parts]
    offers: list[Parts]
    """Each offer is a sentence with a button, such as the one that applies a fit."""
    quality: dict[str, str] | None
    """A plan's quality has a `tone`, a `label` and an `explanation`."""
    gap: float | None
    objective: Objective | None
    changes: NotRequired[dict[str, Marks] | None]
    before: NotRequired[Objective | None]
    job: NotRequired[int]


class Run(TypedDict):
    """A `Run` says how far the solver is with a job, or in its `parts` why it failed."""

    status: Literal["idle", "solving", "done", "failed"]
    job: NotRequired[int]
    limit: NotRequired[float | None]
    seconds: NotRequired[float]
    bound: NotRequired[float | None]
    compiling: NotRequired[bool]
    stopping: NotRequired[bool]
    parts: NotRequired[Parts]


class Variant(TypedDict):
    """A `Variant` is a project's state and its result, which are kept under a name."""

    number: int
    name: str
    question: str
    isCurrent: bool


class ProjectView(TypedDict):
    """A `ProjectView` shows the project's files, its edits and its question."""

    folder: str
    reopen: str
    isSaved: bool
    undo: str | None
    redo: str | None
    files: list[Entry]
    """A file's `name` is its path in the project, and `about` says when it was added."""
    roles: dict[str, str]
    reading: dict[str, Value]
    readingKey: str
    isEditable: bool
    counts: dict[str, int]
    remarks: list[Remark]
    question: str | None
    form: Form | None
    hints: list[Parts]
    forced: list[tuple[str, Position]]
    edits: list[Change]
    variants: list[Variant]
    recent: list[Entry]
    command: str | None


class View(ProjectView):
    """The `View` is the whole state of the page. `/api/view` gives it whenever it changes."""

    version: int
    busy: str | None
    run: Run
    answer: Answer | None
    tablesNumber: int
    sceneNumber: int


class SiteCard(TypedDict):
    """A `SiteCard` has the controls of one of the project's sites."""

    id: str
    position: Position | None
    mast: list[str]
    status: str
    statuses: dict[str, str]
    remark: str | None
    controls: list[Control]


class Proposal(TypedDict):
    """A `Proposal` is a site that a result placed. The edit `add_sites` keeps it."""

    id: str
    sites: list[dict[str, Any]]
    cost: float


class LinkCard(TypedDict):
    """A `LinkCard` shows one path. Its `profile` is an SVG picture, and its `budget` a table."""

    ids: list[str]
    verdict: str
    figures: list[tuple[str, tuple[str, str]]]
    profile: str
    budget: list[list[str]]
    remarks: list[str]
    controls: list[Control]


class Cells(TypedDict):
    """`Cells` is the table of the project's sites. Each row has a value for each of `columns`."""

    ids: list[str]
    positions: list[Position | None]
    columns: list[Control]
    rows: list[list[Value]]
    statuses: dict[str, str]


class Comparison(TypedDict):
    """A `Comparison` holds two results, and a row for each input in which they differ."""

    summaries: list[Answer]
    changes: dict[str, Marks] | None
    inputs: list[list[str]]


class Exported(TypedDict):
    """`Exported` names the result that was written, its folder, its files and their zip."""

    result: str
    folder: str
    archive: str
    files: list[str]
    others: list[str]
    command: str | None
