// The server's `rplc/status` notification, and how the status bar words it.

import type { Location } from "vscode-languageclient";

export type Verdict = "proved" | "violated" | "bounded" | "unknown";

export interface Step {
  location: Location;
  message: string;
}

export interface Check {
  kind: string;
  location: Location;
  verdict: Verdict | "pending";
  message: string;
  /** The counterexample, if the check is violated. */
  steps: Step[];
}

export interface Status {
  uri: string;
  version: number;
  state: "idle" | "error" | "verifying" | "done";
  verdict: Verdict | null;
  summary: string;
  checks: Check[];
}

export interface Badge {
  text: string;
  tooltip: string;
  /** What a click does. */
  command: string;
  alarm?: "error" | "warning";
}

const VERIFY = "rplc.verifyFile";

const BADGES: Record<Verdict, Badge> = {
  proved: { text: "$(pass) proved", tooltip: "No run fails any check.", command: VERIFY },
  violated: {
    text: "$(error) violated",
    tooltip: "A run fails a check. Click to step through it.",
    command: "rplc.showCounterexample",
    alarm: "error",
  },
  bounded: {
    text: "$(warning) bounded",
    tooltip: "No run within the bounds fails a check. This is not a proof.",
    command: VERIFY,
    alarm: "warning",
  },
  unknown: { text: "$(question) unknown", tooltip: "A check has no verdict.", command: VERIFY, alarm: "warning" },
};

export const NO_SERVER: Badge = {
  text: "$(circle-slash) rplc is not running",
  tooltip: "Click to start it again.",
  command: "rplc.restart",
  alarm: "warning",
};

/** The status, unless it is about another version of the text. */
export function current(status: Status | undefined, version: number): Status | undefined {
  return status?.version === version ? status : undefined;
}

export function badge(status: Status | undefined): Badge {
  if (status?.state === "error") {
    return { text: "$(circle-slash) does not compile", tooltip: "Click for the errors.", command: "workbench.actions.view.problems" };
  }
  if (status?.state === "verifying") {
    const base = violations(status).length > 0 ? BADGES.violated : { command: VERIFY };
    return { ...base, text: "$(sync~spin) verifying", tooltip: status.summary };
  }
  if (!status?.verdict) {
    return { text: "$(circle-outline) not verified", tooltip: "Click to verify this file.", command: VERIFY };
  }
  const base = BADGES[status.verdict];
  return { ...base, tooltip: `${status.summary}\n${base.tooltip}`.trim() };
}

export function violations(status: Status | undefined): Check[] {
  return status?.checks.filter((check) => check.verdict === "violated") ?? [];
}
