// How a report shows the verdicts that `analyze` reached.

import { count, plural } from "./format.js";
import { notice } from "./states.js";

/** By code, worst first. */
const VERDICTS = {
  broke: { tone: "critical", name: "Broke" },
  warned: { tone: "warning", name: "Warnings" },
  cannot_tell: { tone: "blind", name: "Cannot tell" },
  unchanged: { tone: "ok", name: "No change" },
};

export const rankOf = ({ verdict }) => Object.keys(VERDICTS).indexOf(verdict.code);

export const lookOf = ({ verdict }) => VERDICTS[verdict.code];

/** The message's first clause is the title. */
export function windowVerdict(status, { judged }) {
  const [, title, rest] = status.verdict.message.match(/^(.*?[.:;])(?: |$)(.*)$/s);
  const baseline = `${judged[0].toUpperCase()}${judged.slice(1)}.`;
  const text = status.state === "learning" ? rest : `${rest} ${baseline}`;
  return notice(lookOf(status).tone, title, text);
}

export function fleetVerdict(rows) {
  const among = (code) => rows.filter((row) => row.verdict.code === code).length;
  const all = plural(rows.length, "filter");
  if (among("broke")) return `${count(among("broke"))} of ${all} broke`;
  if (among("cannot_tell")) return `Cannot tell for ${count(among("cannot_tell"))} of ${all}`;
  if (among("warned")) return `No break, but warnings in ${count(among("warned"))} of ${all}`;
  return `No change in ${all}`;
}
