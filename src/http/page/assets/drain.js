// Drains a target after showing what that would do, and lifts a drain.

/** @import { Drain, DrainReply } from "../replies.js" */

import { asFailure } from "./api.js";
import { find, show } from "./dom.js";
import { button, empty, problem } from "./parts.js";
import { describePreview } from "./preview.js";
import { requestAsAdmin } from "./token.js";

const dialog = find("#drain-dialog", HTMLDialogElement);
const form = find("#drain-form", HTMLFormElement);
const output = find("#preview", HTMLElement);
const forceLabel = find("#force", HTMLElement);
const force = find("#force input", HTMLInputElement);
const confirm = find("#drain-confirm", HTMLButtonElement);

/** Counts the dialog's requests, so that a late reply is never shown under another target. */
let latest = 0;

find("#drain-cancel", HTMLButtonElement).onclick = () => dialog.close();
// Enter opens the dialog and confirms the token, so one press too many must not drain.
find("#drain-form [name=reason]", HTMLInputElement).addEventListener("keydown", (event) => {
  if (event.key === "Enter") event.preventDefault();
});

/**
 * @param {string} target
 * @param {Drain[]} drains
 * @param {string} [style]
 */
export function drainButton(target, drains, style) {
  const isDrained = drains.some((drain) => drain.target === target);
  const [label, act] = isDrained ? ["Undrain", offerUndrain] : ["Drain…", offerDrain];
  return button(label, () => act(target), { class: style, "aria-label": `${label.replace("…", "")} ${target}` });
}

/** @param {string} target */
function offerDrain(target) {
  open("Drain", target, () => {
    const fields = new FormData(form);
    const body = {
      reason: String(fields.get("reason")).trim() || undefined,
      ramp_seconds: Number(fields.get("ramp")) || undefined,
      expires_in_seconds: Number(fields.get("expiry")) || undefined,
    };
    send("PUT", `${pathOf(target)}?force=${force.checked}`, body);
  });
  show(output, empty("Working out where the traffic would go…"));
  send("PUT", `${pathOf(target)}?dry_run=true`);
}

/** @param {string} target */
function offerUndrain(target) {
  confirm.disabled = false;
  open("Undrain", target, () => send("DELETE", pathOf(target)));
  const effect = `Traffic will return to ${target}, as far as it is healthy and not drained otherwise.`;
  const reach = `In a fleet this needs NATS, and holds for every node; for one alone, run: usher undrain ${target} --local`;
  show(output, empty(`${effect} ${reach}`));
}

/**
 * @param {"Drain" | "Undrain"} verb
 * @param {string} target
 * @param {() => void} onConfirm
 */
function open(verb, target, onConfirm) {
  latest++;
  form.reset();
  form.onsubmit = (event) => {
    event.preventDefault();
    onConfirm();
  };
  find("#drain-title", HTMLElement).textContent = confirm.textContent = `${verb} ${target}`;
  find("#drain-form .fields", HTMLElement).hidden = verb === "Undrain";
  confirm.className = verb === "Drain" ? "danger" : "primary";
  offerForce(false);
  dialog.showModal();
}

/**
 * @param {"PUT" | "DELETE"} method
 * @param {string} path
 * @param {object} [body]
 */
async function send(method, path, body) {
  const number = ++latest;
  const isFirstLook = method === "PUT" && !body;
  confirm.disabled = true;
  /** @type {DrainReply | string | null} */
  const reply = await requestAsAdmin(method, path, body).catch((error) => {
    const failure = asFailure(error);
    // Objections come as a refusal, with the preview.
    if (failure.body?.preview) return failure.body;
    const isUncertain = failure.status === 0 && !isFirstLook;
    return isUncertain ? "The router did not reply. It may have made the change: look at the drains." : failure.message;
  });
  dispatchEvent(new Event("outdated"));
  if (number !== latest) return;
  if (typeof reply === "string") {
    confirm.disabled = isFirstLook;
    show(output, problem(reply));
  } else if (reply?.preview && !reply.applied) {
    confirm.disabled = false;
    show(output, describePreview(reply.preview));
    offerForce(reply.preview.objections.length > 0);
  } else {
    dialog.close();
  }
}

/** @param {boolean} isNeeded */
function offerForce(isNeeded) {
  forceLabel.hidden = !isNeeded;
  force.required = isNeeded;
  force.checked = false;
}

/** @param {string} target */
function pathOf(target) {
  return `drains/${target.split("/").map(encodeURIComponent).join("/")}`;
}
