// The explain box: why a client gets its answer.

/** @import { Explanation } from "../replies.js" */

import { asFailure, request } from "./api.js";
import { find, h, show } from "./dom.js";
import { clock, count, percent } from "./format.js";
import { problem, table } from "./parts.js";
import { clusterLink } from "./selection.js";

/** Clusters that were not needed are listed only until the table has this many rows. */
const FEWEST_ROWS = 5;
const MOST_ROWS = 50;

const OUTCOMES = {
  steered: "",
  no_data: "The service has no address of this type, so the answer is empty.",
  down_serve: "Nothing is healthy, so the answer names servers that are down.",
  down_fallback: "Nothing is healthy, so the answer is the service's fallback.",
  servfail: "Nothing can serve this client, so the reply is SERVFAIL.",
};

const form = find("#explain-form", HTMLFormElement);
const output = find("#explanation", HTMLElement);

/** Only the reply to the latest question is shown. */
let asked = 0;

form.addEventListener("submit", async (event) => {
  event.preventDefault();
  const filled = [...new FormData(form)]
    .map(([key, value]) => [key, String(value).trim()])
    .filter(([, value]) => value);
  const question = ++asked;
  const content = await request("GET", `explain?${new URLSearchParams(filled)}`).then(describe, (error) => [
    problem(asFailure(error).message),
  ]);
  if (question === asked) show(output, content);
});

/** @param {string} name */
export function explainName(name) {
  find("#explain-form [name=name]", HTMLInputElement).value = name;
  const client = find("#explain-form [name=client]", HTMLInputElement);
  client.focus();
  if (client.value) form.requestSubmit();
}

/** @param {Explanation} explanation */
function describe(explanation) {
  const { client, network, rule, serial, answers, outcome } = explanation;
  const hosts = explanation.referral.map(({ host }) => host.slice(0, -1)).join(", ");
  const facts = [
    `${client} is in ${network.place ?? "no known place"}.`,
    `Service ${explanation.service}${serial === null ? "" : `, serial ${serial}`}, class ${explanation.class}.`,
    rule && `The rule for ${rule.match} applies (${rule.at}).`,
    hosts && `The resolver is referred to ${hosts}.`,
    explanation.https && `The HTTPS record is "${explanation.https}".`,
    `${network.scope} may share the answer for ${explanation.ttl} s.`,
    `Asked at ${clock(Date.now() / 1000)}.`,
  ];
  const cards = answers.map(({ cluster, share, addresses, cname }) =>
    h(
      "li",
      {},
      h("strong", {}, cluster ? clusterLink(cluster) : "fallback"),
      h("span", { class: "quiet" }, ` ${percent(share)} of answers`),
      (cname ? [`CNAME ${cname}`] : addresses).map((address) => h("code", {}, address)),
    ),
  );
  return [
    OUTCOMES[outcome] && problem(OUTCOMES[outcome]),
    h("ul", { class: "answers" }, cards),
    explanation.why_not.map(({ target, reason }) =>
      h("p", {}, h("strong", {}, `Why not ${target}?`), ` ${target} ${reason}.`),
    ),
    h("p", { class: "quiet" }, facts.filter(Boolean).join(" ")),
    ranking(explanation.clusters),
  ].flat();
}

/** @param {Explanation["clusters"]} clusters */
function ranking(clusters) {
  const needed = clusters.findLastIndex(({ standing }) => standing === "seated") + 1;
  const rows = clusters.slice(0, Math.min(Math.max(needed + 1, FEWEST_ROWS), MOST_ROWS)).map((cluster) => ({
    isCurrent: cluster.standing === "seated",
    cells: [
      clusterLink(cluster.name),
      cluster.score_ms === null ? "–" : `${count(cluster.score_ms)}\u00a0ms`,
      cluster.ranked_by,
      cluster.reason,
    ],
  }));
  return [
    rows.length > 0 &&
      table(
        [
          ["Choice", "name"],
          ["Score", "number"],
          ["From", "quiet roomy"],
          ["Why", "prose"],
        ],
        rows,
      ),
    clusters.length > rows.length &&
      h("p", { class: "footnote" }, `${count(clusters.length - rows.length)} more rank lower.`),
  ];
}
