// Draws the reports that rplc has put into the page. Their text only ever becomes text nodes.

/**
 * @typedef {{file: number, line: number}} Place
 * @typedef {{depth: number, text: string, isActive: boolean}} Branch
 * @typedef {{values: string[], frames: string, tree: Branch[]}} Scene
 * @typedef {{kind: "step", lane: string, thread: string, place: Place, text: string, effect: string, isNeeded: boolean, scene: Scene}} Step
 * @typedef {{number: ?string, skipped: string | null, steps: Step[]}} Round
 * @typedef {{kind: "repeat", title: string, effect: string, isNeeded: boolean, rounds: Round[]}} Repeat
 * @typedef {{kind: "gap", text: string}} Gap
 * @typedef {{name: string, isCounter: boolean}} Variable
 * @typedef {{length: string, isEndless: boolean, variables: Variable[], start: Scene, rows: (Step | Repeat | Gap)[]}} Run
 * @typedef {{place: Place, verdict: string, title: string, details: string[], run?: Run}} Finding
 * @typedef {{name: string, text: string}} Source
 * @typedef {{verdict: string, sources: Source[], findings: Finding[]}} Report
 *
 * A row that can be selected, and the state that it leaves.
 * @typedef {{row: HTMLElement, scene: Scene, place: Place | null, repeat: Repeat | null}} Moment
 * A scene on the plots' horizontal axis; `isAfterSkip` if steps before it are not shown.
 * @typedef {{scene: Scene, x: number, isAfterSkip: boolean}} Point
 */

/** The most counters that are plotted, beside the number of threads and calls. */
const PLOTS = 8;
/** Deeper branches of the tree are indented no further. */
const DEEPEST_INDENT = 12;
/** Further threads share one more lane. */
const LANES = 6;
/** A folded repeat or subrun shows this many rows of its first round. */
const PREVIEW_ROWS = 16;
/** The verdicts, from the one that most needs a look. */
const URGENCY = ["error", "violated", "unknown", "bounded", "warning", "proved", "note"];

/** @param {string} id */
function byId(id) {
  const found = document.getElementById(id);
  if (!found) throw new Error(`the page has no #${id}`);
  return found;
}

/**
 * @param {string} tag
 * @param {string} className
 * @param {(Node | string)[]} children
 */
function element(tag, className, ...children) {
  const made = document.createElement(tag);
  made.className = className;
  made.append(...children);
  return made;
}

/**
 * Spreading a long list into `replaceChildren` would overflow the stack.
 * @param {HTMLElement} parent
 * @param {Node[]} children
 */
function fill(parent, children) {
  parent.replaceChildren();
  for (const child of children) parent.append(child);
}

/** @param {string} verdict */
function badge(verdict) {
  return element("span", `verdict ${verdict}`, verdict);
}

/**
 * Makes the element the only chosen one in its pane.
 * @param {HTMLElement} pane
 * @param {Element | undefined} chosen
 */
function choose(pane, chosen) {
  pane.querySelector(".chosen")?.classList.remove("chosen");
  chosen?.classList.add("chosen");
  chosen?.scrollIntoView({ block: "nearest" });
}

/**
 * @template {{verdict: string}} T
 * @param {T[]} items
 */
function mostUrgent(items) {
  return items.toSorted((one, other) => URGENCY.indexOf(one.verdict) - URGENCY.indexOf(other.verdict))[0];
}

/** The source pane, which shows one file of a report at a time. */
class SourceView {
  /** @type {Source | undefined} */
  #shown;

  /**
   * @param {Report} report
   * @param {Place} place
   */
  show(report, place) {
    const pane = byId("source");
    const source = report.sources[place.file];
    if (source && source !== this.#shown) {
      this.#shown = source;
      const inFile = report.findings.filter((finding) => finding.place.file === place.file && finding.verdict !== "note");
      const byLine = Map.groupBy(inFile, (finding) => finding.place.line);
      const lines = source.text.split("\n").map((text, at) => {
        const worst = mostUrgent(byLine.get(at + 1) ?? []);
        const cells = [element("span", "", String(at + 1)), element("span", "", text)];
        return element("div", "line", ...cells, worst ? badge(worst.verdict) : "");
      });
      fill(pane, [element("h2", "", source.name), ...lines]);
    }
    choose(pane, pane.children[place.line]);
  }
}

/** The counters over a run. Each step that is shown is one unit wide, and each stretch that is skipped is wider. */
class Plots {
  /** @type {Point[]} */
  #points = [];
  /** @type {Element[]} */
  #cursors = [];

  /** @param {Run} run */
  constructor(run) {
    this.#layOut(run);
    const counters = run.variables.flatMap(({ name, isCounter }, at) => {
      const texts = this.#points.map((point) => point.scene.values[at] ?? "0");
      return isCounter && new Set(texts).size > 1 ? [{ name, texts }] : [];
    });
    const frames = { name: "threads and calls", texts: this.#points.map((point) => point.scene.frames) };
    fill(byId("plots"), [...counters.slice(0, PLOTS), frames].map(({ name, texts }) => this.#figure(name, texts)));
  }

  /** @param {Scene} scene */
  mark(scene) {
    const x = this.#points.find((point) => point.scene === scene)?.x ?? 0;
    for (const cursor of this.#cursors) cursor.setAttribute("d", `M${String(x)} 0V100`);
  }

  /** @param {Run} run */
  #layOut(run) {
    const points = [{ scene: run.start, x: 0, isAfterSkip: false }];
    let isAfterSkip = false;
    for (const row of run.rows) {
      isAfterSkip ||= row.kind === "gap";
      const rounds = row.kind === "repeat" ? row.rounds : [{ skipped: null, steps: row.kind === "step" ? [row] : [] }];
      for (const round of rounds) {
        isAfterSkip ||= round.skipped !== null;
        for (const { scene } of round.steps) {
          points.push({ scene, x: 0, isAfterSkip });
          isAfterSkip = false;
        }
      }
    }
    let x = -1;
    for (const point of points) point.x = x += point.isAfterSkip ? points.length / 2 : 1;
    this.#points = points;
  }

  /**
   * @param {string} name
   * @param {string[]} texts One value for each point.
   */
  #figure(name, texts) {
    const values = texts.map((text) => BigInt(text.replaceAll(",", "")));
    const low = values.reduce((least, value) => (value < least ? value : least));
    const high = values.reduce((most, value) => (value > most ? value : most));
    const paths = { shown: "", skipped: "", cursor: "" };
    let from = "";
    this.#points.forEach(({ x, isAfterSkip }, at) => {
      const height = high > low ? Number((((values[at] ?? low) - low) * 900n) / (high - low)) / 10 : 45;
      const to = `${String(x)} ${String(95 - height)}`;
      paths[isAfterSkip ? "skipped" : "shown"] += `M${from || to}L${to}`;
      from = to;
    });
    const svg = document.createElementNS("http://www.w3.org/2000/svg", "svg");
    svg.setAttribute("viewBox", `0 0 ${String(Math.max(1, this.#points.at(-1)?.x ?? 0))} 100`);
    svg.setAttribute("preserveAspectRatio", "none");
    for (const [kind, outline] of Object.entries(paths)) {
      const path = svg.appendChild(document.createElementNS("http://www.w3.org/2000/svg", "path"));
      path.setAttribute("class", kind);
      path.setAttribute("d", outline);
      if (kind === "cursor") this.#cursors.push(path);
    }
    const range = element("span", "place", `${low.toLocaleString("en")} to ${high.toLocaleString("en")}`);
    return element("figure", "", element("figcaption", "", name, range), svg);
  }
}

/** A counterexample: its steps in lanes, and the state after the selected one. */
class RunView {
  /** @type {Moment[]} */
  #moments = [];
  #selected = 0;
  /** @type {Set<Repeat>} */
  #unfolded = new Set();
  /** Whether the steps that the failure does not depend on are shown too. */
  #showsAll = false;
  /** @type {string[]} */
  #lanes = [];
  #run;
  #showPlace;
  #plots;

  /**
   * @param {Run} run
   * @param {(place: Place | null) => void} showPlace
   */
  constructor(run, showPlace) {
    this.#run = run;
    this.#showPlace = showPlace;
    this.#plots = new Plots(run);
    this.showAll(false);
  }

  /**
   * Draws the run from its start, with the failure selected.
   * @param {boolean} showsAll
   */
  showAll(showsAll) {
    this.#showsAll = showsAll;
    byId("all").ariaPressed = String(showsAll);
    this.#draw();
    this.move(Infinity);
    byId("lanes").scrollTo(0, 0);
  }

  /** @param {number} distance */
  move(distance) {
    this.#select(Math.max(0, Math.min(this.#moments.length - 1, this.#selected + distance)));
  }

  /** Unfolds or folds the repeat that the selection is in. */
  toggle() {
    const repeat = this.#moments[this.#selected]?.repeat;
    if (!repeat) return;
    if (!this.#unfolded.delete(repeat)) this.#unfolded.add(repeat);
    this.#draw();
    this.#select(this.#moments.findIndex((moment) => moment.repeat === repeat));
  }

  #draw() {
    this.#moments = [];
    const shown = this.#run.rows.filter((row) => row.kind === "gap" || this.#isShown(row));
    const steps = shown.flatMap((row) => (row.kind === "repeat" ? this.#rounds(row).flatMap((round) => round.steps) : row));
    const lanes = [...new Set(steps.flatMap((step) => (step.kind === "step" ? step.lane : [])))];
    // `main` has no number, and comes first.
    lanes.sort((one, other) => (parseInt(one.slice(1)) || 0) - (parseInt(other.slice(1)) || 0));
    this.#lanes = lanes.length > LANES + 1 ? [...lanes.slice(0, LANES), "other threads"] : lanes;
    const start = this.#wideRow("note", `the initial state, then ${this.#run.length}`);
    const rows = [
      element("tr", "", ...this.#lanes.map((lane, at) => element("th", `lane${String(at)}`, lane))),
      this.#selectable({ row: start, scene: this.#run.start, place: null, repeat: null }),
    ];
    const body = shown.flatMap((row) => {
      if (row.kind === "repeat") return this.#repeatRows(row);
      return row.kind === "step" ? this.#stepRow(row, null) : this.#wideRow("note", `… ${row.text}`);
    });
    const table = element("table", "");
    fill(table, rows.concat(body, this.#ending()));
    fill(byId("lanes"), [table]);
  }

  /** A row for the state in which the run ends, unless its last step is shown. */
  #ending() {
    const last = this.#run.rows.at(-1);
    const step = last?.kind === "repeat" ? last.rounds.at(-1)?.steps.at(-1) : last;
    if (step?.kind !== "step" || this.#run.isEndless || step.scene === this.#moments.at(-1)?.scene) return [];
    const row = this.#wideRow("note", "the state in which the run ends");
    return [this.#selectable({ row, scene: step.scene, place: null, repeat: null })];
  }

  /** @param {Step | Repeat} row */
  #isShown(row) {
    return this.#showsAll || row.isNeeded;
  }

  /**
   * The rounds of a repeat that are shown, with those of their steps that are.
   * @param {Repeat} repeat
   */
  #rounds(repeat) {
    const rounds = repeat.rounds.map((round) => ({ ...round, steps: round.steps.filter((step) => this.#isShown(step)) }));
    if (this.#unfolded.has(repeat)) return rounds;
    return rounds.slice(0, 1).map((round) => ({ ...round, steps: round.steps.slice(0, PREVIEW_ROWS) }));
  }

  /** @param {Repeat} repeat */
  #repeatRows(repeat) {
    const isUnfolded = this.#unfolded.has(repeat);
    const row = this.#wideRow("repeat", `${isUnfolded ? "▾" : "▸"} ${repeat.title} `);
    row.firstElementChild?.append(element("span", "effect", repeat.effect && `then ${repeat.effect}`));
    row.ariaExpanded = String(isUnfolded);
    const steps = repeat.rounds.flatMap((round) => round.steps);
    // Folded, the row stands for the whole repeat. Unfolded, it stands before the first round.
    const scene = (isUnfolded ? this.#moments.at(-1) : steps.at(-1))?.scene ?? this.#run.start;
    this.#selectable({ row, scene, place: steps[0]?.place ?? null, repeat });
    row.addEventListener("click", () => {
      this.toggle();
    });
    const rounds = this.#rounds(repeat).flatMap((round) => [
      ...(round.skipped === null ? [] : [this.#wideRow("note inside", `… ${round.skipped}`)]),
      ...(round.number === null ? [] : [this.#wideRow("note inside", `round ${round.number}`)]),
      ...round.steps.map((step) => this.#stepRow(step, repeat)),
    ]);
    const isCut = (repeat.rounds[0]?.steps.filter((step) => this.#isShown(step)).length ?? 0) > PREVIEW_ROWS;
    const rest = isUnfolded || !(isCut || repeat.rounds.length > 1) ? [] : [this.#wideRow("note inside", "… and so on")];
    return [row, ...rounds, ...rest];
  }

  /**
   * @param {Step} step
   * @param {Repeat | null} repeat
   */
  #stepRow(step, repeat) {
    const lane = this.#lanes.includes(step.lane) ? this.#lanes.indexOf(step.lane) : LANES;
    const who = this.#lanes[lane] === step.thread ? "" : `${step.thread} · `;
    const place = element("span", "place", `${who}${String(step.place.line)} `);
    // A step begins in its lane and runs on to the right, so that no lane is ever out of view.
    const cell = element("td", `lane${String(lane)}`, place, step.text, " ", element("span", "effect", step.effect));
    cell.setAttribute("colspan", String(this.#lanes.length - lane));
    const before = Array.from({ length: lane }, () => element("td", ""));
    const row = element("tr", `${repeat ? "inside" : ""} ${step.isNeeded ? "" : "incidental"}`, ...before, cell);
    return this.#selectable({ row, scene: step.scene, place: step.place, repeat });
  }

  /**
   * @param {string} className
   * @param {string} text
   */
  #wideRow(className, text) {
    const cell = element("td", "", text);
    cell.setAttribute("colspan", String(Math.max(1, this.#lanes.length)));
    return element("tr", className, cell);
  }

  /** @param {Moment} moment */
  #selectable(moment) {
    const at = this.#moments.push(moment) - 1;
    moment.row.classList.add("moment");
    moment.row.addEventListener("click", () => {
      this.#select(at);
    });
    return moment.row;
  }

  /** @param {number} at */
  #select(at) {
    const moment = this.#moments[at];
    if (!moment) return;
    this.#selected = at;
    choose(byId("lanes"), moment.row);
    this.#showPlace(moment.place);
    this.#plots.mark(moment.scene);
    const { tree, values } = moment.scene;
    const branches = tree.map(({ depth, text, isActive }) => {
      const branch = element("div", isActive ? "effect" : "", depth > 0 ? "└ " : "", text);
      branch.style.paddingLeft = `${String(Math.min(depth, DEEPEST_INDENT))}em`;
      return branch;
    });
    fill(byId("tree"), branches);
    const before = this.#moments[at - 1]?.scene.values ?? values;
    const variables = this.#run.variables.map(({ name }, index) => {
      const cells = [name, values[index] ?? ""].map((text) => element("span", "", text));
      return element("div", values[index] === before[index] ? "" : "effect", ...cells);
    });
    fill(byId("values"), variables);
  }
}

/** The list of verdicts, and whichever of them is open. */
class App {
  #source = new SourceView();
  /** @type {RunView | undefined} */
  #run;
  /** @type {Map<Finding, HTMLElement>} */
  #buttons = new Map();

  /** @param {Report[]} reports */
  constructor(reports) {
    fill(byId("findings"), reports.flatMap((report) => this.#list(report)));
    byId("back").addEventListener("click", () => this.#run?.move(-1));
    byId("forward").addEventListener("click", () => this.#run?.move(1));
    byId("all").addEventListener("click", () => this.#run?.showAll(byId("all").ariaPressed !== "true"));
    document.addEventListener("keydown", (event) => {
      this.#press(event);
    });
    const first = mostUrgent(reports);
    if (first) this.#open(first, mostUrgent(first.findings));
  }

  /** @param {Report} report */
  #list(report) {
    const buttons = report.findings.map((finding) => {
      const place = element("span", "place", `line ${String(finding.place.line)}`);
      const button = element("button", "", badge(finding.verdict), finding.title, place);
      button.addEventListener("click", () => {
        this.#open(report, finding);
      });
      this.#buttons.set(finding, button);
      return button;
    });
    return [element("h2", "", report.sources[0]?.name ?? "", " ", badge(report.verdict)), ...buttons];
  }

  /**
   * @param {Report} report
   * @param {Finding | undefined} finding
   */
  #open(report, finding) {
    const { verdict, title, details, place, run } = finding ?? {
      verdict: report.verdict,
      title: "the program has no checks",
      details: [],
      place: { file: 0, line: 1 },
    };
    choose(byId("findings"), finding && this.#buttons.get(finding));
    const paragraphs = details.map((text) => element("p", "", text));
    fill(byId("heading"), [element("h1", "", badge(verdict), " ", title), ...paragraphs]);
    byId("run").hidden = !run;
    /** @param {Place | null} step */
    const showPlace = (step) => {
      this.#source.show(report, step ?? place);
    };
    showPlace(null);
    this.#run = run && new RunView(run, showPlace);
    byId("lanes").focus({ preventScroll: true });
  }

  /** @param {KeyboardEvent} event */
  #press(event) {
    if (!this.#run || event.ctrlKey || event.altKey || event.metaKey) return;
    /** @type {Partial<Record<string, number>>} */
    const distances = { ArrowUp: -1, ArrowLeft: -1, ArrowDown: 1, ArrowRight: 1, Home: -Infinity, End: Infinity };
    const distance = distances[event.key];
    if (distance) {
      this.#run.move(distance);
    } else if ([" ", "Enter"].includes(event.key) && !(event.target instanceof HTMLButtonElement)) {
      this.#run.toggle();
    } else {
      return;
    }
    event.preventDefault();
  }
}

/** @type {unknown} */
const embedded = JSON.parse(byId("reports").textContent);
new App(/** @type {Report[]} */ (embedded));
