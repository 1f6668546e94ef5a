// Sorting and filtering for every table of a page.

const collator = new Intl.Collator("en", { numeric: true });

function cellValue(cell) {
  const text = cell.textContent;
  if (text === "") return null;
  if (!cell.classList.contains("number")) return text;
  return text === "unlimited" ? Infinity : Number(text.replaceAll(",", ""));
}

/** Blank cells go last, whichever the direction. */
function compareValues(first, second, direction) {
  if (first === null || second === null) return (first === null) - (second === null);
  if (typeof first === "string") return direction * collator.compare(first, second);
  return direction * ((first > second) - (first < second));
}

function sortBy(heading) {
  const table = heading.closest("table");
  const ascending = heading.getAttribute("aria-sort") !== "ascending";
  table.querySelector("[aria-sort]")?.removeAttribute("aria-sort");
  heading.setAttribute("aria-sort", ascending ? "ascending" : "descending");
  const [body] = table.tBodies;
  const rows = [...body.rows].map((row) => ({ row, value: cellValue(row.cells[heading.cellIndex]) }));
  rows.sort((first, second) => compareValues(first.value, second.value, ascending ? 1 : -1));
  body.replaceChildren(...rows.map(({ row }) => row));
}

function filterBy(input) {
  const wanted = input.value.trim().toLowerCase();
  for (const row of input.closest(".table").querySelectorAll("tbody tr")) {
    row.hidden = ![...row.cells].some((cell) => cell.textContent.toLowerCase().includes(wanted));
  }
}

for (const heading of document.querySelectorAll("th")) {
  heading.addEventListener("click", () => sortBy(heading));
}
for (const input of document.querySelectorAll(".table input")) {
  input.addEventListener("input", () => filterBy(input));
}
document.getElementById("print").addEventListener("click", () => window.print());
