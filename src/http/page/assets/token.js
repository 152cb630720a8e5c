// Asks for the admin token when something needs it.

import { asFailure, request, token } from "./api.js";
import { find, show } from "./dom.js";
import { problem } from "./parts.js";

const dialog = find("#token-dialog", HTMLDialogElement);
const field = find("#token-form input", HTMLInputElement);
const toggle = find("#token-button", HTMLButtonElement);

find("#token-cancel", HTMLButtonElement).onclick = () => dialog.close();
toggle.onclick = () => (token.get() ? keep("") : askForToken());
label();

/**
 * @param {string} [refusal] What the router said of the last one.
 * @returns {Promise<boolean>} Whether one was entered.
 */
export function askForToken(refusal) {
  show(find("#token-refusal", HTMLElement), refusal && problem(refusal));
  dialog.returnValue = "";
  if (!dialog.open) dialog.showModal();
  return new Promise((resolve) => {
    dialog.addEventListener("close", () => resolve(dialog.returnValue === "entered"), { once: true });
  });
}

dialog.addEventListener("close", () => {
  if (dialog.returnValue === "entered") keep(field.value.trim());
  field.value = "";
});

/**
 * Sends a request that needs the token, and asks for it until it is right.
 * @param {Parameters<typeof request>} parameters
 * @returns {Promise<any>} The reply, or null if the user gives up.
 */
export async function requestAsAdmin(...parameters) {
  let refusal;
  while (token.get() || (await askForToken(refusal))) {
    try {
      return await request(...parameters);
    } catch (error) {
      const failure = asFailure(error);
      if (!failure.needsToken) throw failure;
      refusal = `Refused: ${failure.message}.`;
      keep("");
    }
  }
  return null;
}

/** @param {string} value */
function keep(value) {
  token.set(value);
  label();
  dispatchEvent(new Event("outdated"));
}

function label() {
  toggle.textContent = token.get() ? "Forget token" : "Enter token";
}
