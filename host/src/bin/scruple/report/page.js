// Draws the report. Text from a trace only ever becomes `textContent` or the value of an attribute.

/**
 * @typedef {{time: number, shown: string, place: number | null}} Moment
 * @typedef {{kind: string, agent: number, at: Moment, opened?: Moment, rules: string[], subject: string,
 *   why?: string, proof?: [string, string][]}} Entry
 * @typedef {{name: string, first: Moment, last: Moment, places: [number, number] | null, cut: Moment | null,
 *   leftOut: number}} Agent
 * @typedef {Record<string, number>} Counts
 * @typedef {{policy: string, version: string, trace: string, inputs: number, unit: string, kinds: string[],
 *   totals: Counts, rules: [string, Counts][], leftOut: Counts, agents: Agent[], entries: Entry[]}} Data
 * @typedef {{from: Moment, entries: Entry[]}} Bar
 * @typedef {(moment: Moment, unplaced?: number) => number} Scale Where a moment lies, in hundredths of the axis.
 */

const AGENTS_AT_ONCE = 25;
const ENTRIES_AT_ONCE = 30;
const BAR_ROWS = 6;
const BARS_IN_A_LANE = 120;
/** Marks that are nearer than this, in hundredths of the axis, become one. */
const MARK_GAP = 5;
/** In order of weight: marks that become one show the first of their kinds. */
const SIGNS = new Map(Object.entries({
  error: "!", violated: "▲", denied: "✕", broken: "■", do: "◆", prevented: "◇", restored: "↺",
  refused: "⊘", approved: "☑", rewritten: "✎", pending: "…", open: "○", lapsed: "–", satisfied: "✓", allowed: "●",
}));
const ONLY_A_BAR = new Set(["satisfied", "lapsed", "pending", "open"]);
const ENDS_A_BAR = new Set([...ONLY_A_BAR, "broken"]);

/** @param {string} id */
const byId = (id) => /** @type {HTMLInputElement} */ (document.getElementById(id));
/** @type {Data} */
const data = JSON.parse(byId("data").textContent ?? "");
/** @param {number} count */
const number = (count) => count.toLocaleString("en");
/** @param {number} count @param {string} one @param {string} many */
const counted = (count, one, many = `${one}s`) => `${number(count)} ${count === 1 ? one : many}`;
/** @param {string} kind */
const signed = (kind) => `${SIGNS.get(kind) ?? "?"} ${kind}`;

/** @param {string} tag @param {string} className @param {(Node | string)[]} children */
function make(tag, className = "", ...children) {
  const element = document.createElement(tag);
  if (className) element.className = className;
  element.append(...children);
  return element;
}

/** @param {string} kind @param {HTMLElement} element */
function toned(kind, element) {
  element.dataset.kind = kind;
  return element;
}

/** @template T, K @param {T[]} items @param {(item: T) => K[]} keysOf */
function grouped(items, keysOf) {
  /** @type {Map<K, T[]>} */
  const groups = new Map();
  for (const item of items) {
    for (const key of keysOf(item)) {
      if (!groups.has(key)) groups.set(key, []);
      groups.get(key)?.push(item);
    }
  }
  return groups;
}

/** An agent whose clock never moved is laid out in the order of its inputs. @param {Agent} agent */
const isTimed = (agent) => agent.first.time < agent.last.time;

/** @param {Agent} agent @param {Moment} moment @param {string} otherwise */
function when(agent, moment, otherwise) {
  const place = moment.place === null ? "" : `${data.unit} ${moment.place}`;
  if (!isTimed(agent) && moment.time === 0) return place || otherwise;
  return place ? `${moment.shown} (${place})` : moment.shown;
}

/** @param {Entry} entry */
function explained(entry) {
  const agent = data.agents[entry.agent];
  const article = make("article", "", toned(entry.kind, make("h2", "", signed(entry.kind))));
  article.append(make("p", "", make("code", "", entry.subject)));
  if (entry.why) article.append(make("p", "why", entry.why));
  const facts = [`Rule: ${entry.rules.join(", ")}`, `Agent: ${agent.name}`, `At: ${when(agent, entry.at, "the end")}`];
  if (entry.opened) facts.push(`Open since: ${when(agent, entry.opened, "the start")}`);
  article.append(...facts.map((fact) => make("p", "faint", fact)));
  if (entry.proof) {
    const steps = entry.proof.map(([place, text]) => make("li", "", text, make("code", "", place)));
    article.append(make("h3", "", "Proof"), make("ol", "", ...steps));
  } else if (entry.kind === "denied" || entry.kind === "violated") {
    article.append(make("p", "faint", "Replay with --explain to see the proof here."));
  }
  return article;
}

/** @param {Entry[]} entries */
function appendExplanations(entries) {
  byId("detail").append(...entries.slice(0, ENTRIES_AT_ONCE).map(explained));
  const rest = entries.slice(ENTRIES_AT_ONCE);
  if (rest.length === 0) return;
  const more = make("button", "", `Show more (${number(rest.length)} left)`);
  more.onclick = () => {
    more.remove();
    appendExplanations(rest);
    byId("detail").focus();
  };
  byId("detail").append(more);
}

function showHelp() {
  document.querySelector("[aria-current]")?.removeAttribute("aria-current");
  byId("detail").replaceChildren(
    make("h2", "", "Choose a mark or a bar"),
    make("p", "", "A bar is an obligation, from when it opened to its last verdict. A mark is a denial, a violation or a repair."),
    make("p", "faint", "Tab goes to an agent, the arrows move along it, and Enter explains. E comes here, and Escape goes back."),
  );
}

/** A button that explains some entries. @param {string} className @param {string} kind @param {string} text @param {Entry[]} entries */
function opener(className, kind, text, entries) {
  const button = toned(kind, make("button", className, text));
  const [first] = entries;
  const others = entries.length > 1 ? `, and ${number(entries.length - 1)} more` : "";
  button.title = `${first.kind} ${first.subject}, ${when(data.agents[first.agent], first.at, "at the end")}${others}`;
  button.setAttribute("aria-label", button.title);
  button.tabIndex = -1;
  button.onclick = () => {
    document.querySelector("[aria-current]")?.removeAttribute("aria-current");
    button.setAttribute("aria-current", "true");
    byId("detail").replaceChildren();
    byId("detail").scrollTop = 0;
    appendExplanations(entries);
  };
  return button;
}

/** Joins the verdicts of each instance. @param {Entry[]} entries */
function barsOf(entries) {
  /** @type {Bar[]} */
  const bars = [];
  /** @type {Map<string, Bar>} */
  const open = new Map();
  for (const entry of entries) {
    if (!entry.opened) continue;
    const key = JSON.stringify([entry.opened, entry.subject]);
    const bar = open.get(key) ?? { from: entry.opened, entries: [] };
    if (bar.entries.push(entry) === 1) bars.push(bar);
    if (ENDS_A_BAR.has(entry.kind)) open.delete(key);
    else open.set(key, bar);
  }
  return bars;
}

/** @param {Entry[]} entries @param {Scale} scale */
function barRows(entries, scale) {
  /** @type {{end: number, element: HTMLElement}[]} */
  const rows = [];
  /** @type {Bar[]} */
  const crowdedOut = [];
  /** @param {Bar} bar */
  const start = (bar) => Math.min(scale(bar.from, 0), 98.5);
  let drawn = 0;
  for (const bar of barsOf(entries).sort((a, b) => start(a) - start(b))) {
    const [left, last] = [start(bar), bar.entries[bar.entries.length - 1]];
    const end = Math.max(scale(last.at), left + 1.5);
    if (rows.length < BAR_ROWS && rows.every((row) => row.end > left)) rows.push({ end: 0, element: make("div", "row") });
    const row = rows.find((row) => row.end <= left);
    if (!row || drawn++ >= BARS_IN_A_LANE) {
      crowdedOut.push(bar);
      continue;
    }
    const kind = bar.entries.some((entry) => entry.kind === "violated") ? "violated" : last.kind;
    const button = opener("bar", kind, end - left < 2.5 ? "" : `${SIGNS.get(kind)} ${last.subject}`, bar.entries);
    Object.assign(button.style, { left: `${left}%`, width: `${end - left}%` });
    row.element.append(button);
    row.end = end;
  }
  const elements = rows.map((row) => row.element).filter((row) => row.hasChildNodes());
  if (crowdedOut.length === 0) return elements;
  const label = counted(crowdedOut.length, "more obligation");
  return [...elements, opener("link", "open", label, crowdedOut.flatMap((bar) => bar.entries))];
}

/** @param {Entry[]} entries @param {Scale} scale */
function markRows(entries, scale) {
  /** @type {Entry[][]} */
  const clusters = [];
  const marked = entries.filter((entry) => !ONLY_A_BAR.has(entry.kind)).sort((a, b) => scale(a.at) - scale(b.at));
  for (const entry of marked) {
    const last = clusters.at(-1);
    const gap = last && last.length > 9 ? 2 * MARK_GAP : MARK_GAP;
    if (last && scale(entry.at) - scale(last[0].at) < gap) last.push(entry);
    else clusters.push([entry]);
  }
  const marks = clusters.map((cluster) => {
    const kinds = [...SIGNS.keys()].filter((kind) => cluster.some((entry) => entry.kind === kind));
    const signs = kinds.slice(0, 2).map((kind) => SIGNS.get(kind)).join("");
    const text = cluster.length > signs.length ? `${signs}${cluster.length}` : signs;
    const mark = opener("mark", kinds[0], text, cluster);
    mark.style.left = `${scale(cluster[0].at)}%`;
    return mark;
  });
  return marks.length > 0 ? [make("div", "row", ...marks)] : [];
}

/** Makes an agent one stop for Tab, within which the arrows move. @param {HTMLElement} section */
function roam(section) {
  const buttons = [...section.querySelectorAll("button")];
  buttons[0].tabIndex = 0;
  section.addEventListener("focusin", ({ target }) => buttons.forEach((button) => (button.tabIndex = button === target ? 0 : -1)));
  section.onkeydown = (event) => {
    const at = buttons.findIndex((button) => button === event.target);
    const moves = { ArrowRight: at + 1, ArrowDown: at + 1, ArrowLeft: at - 1, ArrowUp: at - 1, Home: 0, End: buttons.length - 1 };
    const to = new Map(Object.entries(moves)).get(event.key);
    if (event.altKey || event.ctrlKey || event.metaKey) return;
    if (event.key === "e") byId("detail").focus();
    if (to === undefined) return;
    event.preventDefault();
    buttons[to]?.focus();
  };
}

/** @param {[number, Entry[]]} group */
function timeline([index, entries]) {
  const agent = data.agents[index];
  const timed = isTimed(agent);
  const [low, high] = timed ? [agent.first.time, agent.last.time] : (agent.places ?? [0, 0]);
  /** @type {Scale} */
  const scale = ({ time, place }, unplaced = 100) => {
    const value = timed ? time : place;
    return value === null ? unplaced : (100 * (value - low)) / (high - low || 1);
  };
  const header = make("header", "", make("h2", "", `Agent ${agent.name}`));
  for (const [kind, { length }] of grouped(entries, (entry) => [entry.kind])) {
    header.append(toned(kind, make("span", "", `${SIGNS.get(kind)} ${number(length)} ${kind}`)));
  }
  if (agent.leftOut > 0) header.append(make("span", "faint", `${number(agent.leftOut)} left out`));
  const section = make("section", "card agent", header);
  for (const [rule, own] of grouped(entries, (entry) => entry.rules)) {
    if (byId("rule").value && rule !== byId("rule").value) continue;
    const track = make("div", "", ...markRows(own, scale), ...barRows(own, scale));
    section.append(make("div", "lane", make("div", "name", rule), track));
  }
  if (agent.cut) {
    const band = make("div", "cut");
    band.style.marginLeft = `${Math.min(scale(agent.cut), 99)}%`;
    section.append(make("div", "lane", make("div", "faint", "not all is shown"), band));
  }
  const ends = timed ? [agent.first.shown, agent.last.shown] : (agent.places ?? []).map((place) => `${data.unit} ${place}`);
  const axis = make("div", "", ...ends.map((end) => make("span", "", end)));
  section.append(make("div", "axis", make("span", "", timed ? "time" : "input order"), axis));
  roam(section);
  return section;
}

function showTimelines() {
  const [name, rule, kind] = ["agent", "rule", "kind"].map((id) => byId(id).value);
  const text = byId("text").value.toLowerCase();
  const isExact = data.agents.some((agent) => agent.name === name);
  const isWanted = data.agents.map((agent) => (isExact ? agent.name === name : agent.name.includes(name)));
  const matches = data.entries.filter((entry) =>
    isWanted[entry.agent] && (!rule || entry.rules.includes(rule)) && (!kind || entry.kind === kind)
    && (!text || `${entry.subject}\n${entry.why ?? ""}`.toLowerCase().includes(text)));
  const waiting = [...grouped(matches, (entry) => [entry.agent])].sort(([a], [b]) => a - b);
  byId("matches").textContent = matches.length > 0
    ? `${counted(matches.length, "entry", "entries")} of ${counted(waiting.length, "agent")}`
    : data.entries.length > 0 ? "Nothing matches." : "Nothing was denied, and no obligation arose.";
  const showMore = () => {
    const sections = waiting.splice(0, AGENTS_AT_ONCE).map(timeline);
    byId("agents").append(...sections);
    byId("more").hidden = waiting.length === 0;
    byId("more").textContent = `Show more agents (${number(waiting.length)} left)`;
    return sections[0];
  };
  byId("more").onclick = () => showMore().querySelector("button")?.focus();
  byId("agents").replaceChildren();
  showMore();
  showHelp();
}

/** @param {string} text @param {string} rule @param {string} kind */
function filterLink(text, rule, kind) {
  const button = make("button", kind ? "link" : "link name", text);
  button.title = `Show only ${rule} ${kind}`.trim();
  if (kind) button.tabIndex = -1;
  button.onclick = () => {
    [byId("rule").value, byId("kind").value] = [rule, kind];
    showTimelines();
  };
  return button;
}

function showTotals() {
  document.title = `${data.policy}: Scruple report`;
  byId("policy").textContent = data.policy;
  byId("about").textContent = `${data.trace} · ${counted(data.inputs, "input")} · policy version ${data.version}`;
  const leftOut = Object.entries(data.leftOut).map(([kind, count]) => `${number(count)} ${kind}`).join(", ");
  byId("notes").textContent = leftOut && `The totals are exact, but the timelines and filters leave out the latest ${leftOut}. `
    + "For every output, replay with --json.";
  const kinds = data.kinds.filter((kind) => data.totals[kind]);
  byId("totals").append(...kinds.map((kind) => toned(kind, make("li", "", `${SIGNS.get(kind)} ${number(data.totals[kind])} ${kind}`))));
  const columns = kinds.filter((kind) => kind !== "allowed");
  const head = make("tr", "", make("th", "", "Rule"), ...columns.map((kind) => toned(kind, make("th", "", signed(kind)))));
  const body = make("tbody");
  for (const [rule, counts] of data.rules) {
    const cells = columns.map((kind) => (counts[kind] ? make("td", "", filterLink(number(counts[kind]), rule, kind)) : make("td", "faint", "–")));
    body.append(make("tr", "", make("th", "", filterLink(rule, rule, "")), ...cells));
    byId("rule").append(new Option(rule, rule));
  }
  byId("rules").append(make("thead", "", head), body);
  byId("kind").append(...columns.map((kind) => new Option(kind, kind)));
  byId("agent-names").append(...data.agents.slice(0, 1000).map(({ name }) => new Option(name, name)));
}

byId("filters").oninput = showTimelines;
byId("filters").onsubmit = (event) => event.preventDefault();
byId("clear").onclick = () => {
  document.forms[0].reset();
  showTimelines();
};
document.onkeydown = ({ key }) => {
  if (key !== "Escape") return;
  /** @type {HTMLElement | null} */ (document.querySelector("[aria-current]"))?.focus();
  showHelp();
};
showTotals();
showTimelines();
