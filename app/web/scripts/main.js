// Loads what the service says of itself, and shows the view that the URL names: #/VIEW or #/VIEW/ID.

import { askForKey, call, key, patiently } from "./api.js";
import { batchView } from "./batch.js";
import { booksView } from "./books.js";
import { fill } from "./dom.js";
import { marketsView } from "./markets.js";
import { priceView } from "./price.js";
import { surfaceView } from "./surface.js";

const VIEWS = new Map(Object.entries({ price: priceView, batch: batchView, markets: marketsView, surface: surfaceView, books: booksView }));

function decoded(text) {
  try {
    return decodeURIComponent(text);
  } catch {
    return text;
  }
}

const { paths, components } = await patiently(() => call("openapi.json"));
if (components.securitySchemes) {
  const change = document.querySelector("#change-key");
  change.hidden = false;
  change.onclick = () => askForKey("Use another key.").then(route);
  if (!key()) await askForKey("This service needs a key.");
}
const service = { paths, schemas: components.schemas, ...(await patiently(() => call("v1/capabilities"))) };
let leaving = null;

function route() {
  const [, asked, ...rest] = location.hash.split("/").map(decoded);
  const name = VIEWS.has(asked) ? asked : "price";
  leaving?.abort();
  leaving = new AbortController();
  for (const link of document.querySelectorAll("nav a")) {
    link.toggleAttribute("aria-current", false);
    if (link.hash !== `#/${name}`) continue;
    link.setAttribute("aria-current", "page");
    document.title = `${link.textContent} · Strikegrid`;
  }
  fill(document.querySelector("main"), VIEWS.get(name)(service, rest, leaving.signal));
}

addEventListener("hashchange", route);
route();
