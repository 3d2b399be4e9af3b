// Which part of the page is shown. The address says so, so that Back and a reload work.

import { byId } from "./elements.js";
import { speaker } from "./server.js";

const views = [...document.querySelectorAll("[data-view]")];

export function showView() {
  const wanted = views.find((view) => `#${view.dataset.view}` === location.hash)?.dataset.view;
  const shown = speaker ? wanted ?? "write" : "speakers";
  for (const view of views) view.hidden = view.dataset.view !== shown;
  for (const link of byId("views").children) link.setAttribute("aria-current", link.hash === `#${shown}` ? "page" : "false");
  byId("views").hidden = byId("delete-speaker").hidden = !speaker;
}

export function goTo(view) {
  location.hash = view;
  showView();
}

addEventListener("hashchange", showView);
