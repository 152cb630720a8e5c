// Follows the system's light or dark, until the user chooses the other.

import { find } from "./dom.js";
import { remembered } from "./memory.js";

const choice = remembered("localStorage", "usher-theme");
const prefersDark = matchMedia("(prefers-color-scheme: dark)");
const toggle = find("#theme", HTMLButtonElement);

const systems = () => (prefersDark.matches ? "dark" : "light");
const other = () => ((choice.get() || systems()) === "dark" ? "light" : "dark");

function apply() {
  document.documentElement.dataset.theme = choice.get();
  toggle.textContent = other() === "dark" ? "Dark" : "Light";
  toggle.ariaLabel = `Switch to the ${other()} theme`;
}

toggle.onclick = () => {
  choice.set(other() === systems() ? "" : other());
  apply();
};
prefersDark.onchange = apply;
apply();
