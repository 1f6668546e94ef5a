// What a page may use of plan_map.js. The workbench's JavaScript is checked against this.

declare global {
  /** Leaflet's own objects are not checked. */
  const L: typeof Leaflet;
  type LatLng = { lat: number; lng: number };
  /** A page only hands a scene on to the map. */
  type Scene = { geographic: boolean };
  /** A site, a user or a feature of the map. `body` is the content of its card. */
  type Picked = { kind: "site" | "user" | "feature"; id: string; body: HTMLElement; again: boolean };
}

// biome-ignore lint/suspicious/noExplicitAny: Leaflet comes with no types.
declare const Leaflet: any;

export class PlanMap extends EventTarget {
  constructor(host: HTMLElement, options: { legend: HTMLElement; selects: HTMLElement; cards: boolean });
  /** These three are there once a scene has been shown. */
  map: typeof Leaflet;
  cards: { latLngOf(subject: object | null): LatLng | null };
  canvas: {
    plan: { bounds: number[][]; sites: { ids: string[] } };
    convert: { toLatLng(x: number, y: number): LatLng };
    sheet: { siteRadius: number };
    chosen: object | null;
    hasBasemap: boolean;
    repaintSoon(): void;
  };
  readonly period: string | null;
  show(scene: Scene): Promise<void>;
  fit(): void;
  choose(name: { kind: string; id: string } | null): void;
  pickAt(clientX: number, clientY: number): Pick<Picked, "kind" | "id"> | null;
  setLayer(name: string, shown: boolean): void;
}
