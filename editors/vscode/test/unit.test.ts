import assert from "node:assert/strict";
import { homedir } from "node:os";
import * as path from "node:path";
import { test } from "node:test";

import { problem, resolve } from "../src/executable";
import { type Check, type Status, type Step, type Verdict, badge, current } from "../src/status";
import { Walk } from "../src/walk";

function step(line: number, message: string, uri = "file:///a.rpl"): Step {
  const place = { line, character: 0 };
  return { location: { uri, range: { start: place, end: place } }, message };
}

function violated(steps: Step[]): Check {
  return { ...step(9, "assertion violated"), kind: "assertion", verdict: "violated", steps };
}

function done(verdict: Verdict): Status {
  return { uri: "file:///a.rpl", version: 3, state: "done", verdict, summary: `1 ${verdict}`, checks: [] };
}

void test("each verdict has its own word, and only a proof raises no alarm", () => {
  for (const verdict of ["proved", "violated", "bounded", "unknown"] as const) {
    assert.match(badge(done(verdict)).text, new RegExp(` ${verdict}$`));
    assert.equal(badge(done(verdict)).alarm === undefined, verdict === "proved");
  }
});

void test("a verdict on an older text is not shown", () => {
  assert.match(badge(current(done("proved"), 3)).text, /proved/);
  assert.match(badge(current(done("proved"), 4)).text, /not verified/);
});

void test("a counterexample can be opened while other checks are still open", () => {
  const status: Status = { ...done("proved"), state: "verifying", verdict: null, checks: [violated([])] };
  assert.equal(badge(status).command, "rplc.showCounterexample");
  assert.match(badge(status).text, /verifying/);
});

void test("a walk ends at the failure and stays within its steps", () => {
  const walk = new Walk(violated([step(1, "first"), step(2, "second", "file:///lib.rpl")]));
  walk.goTo(-1);
  assert.equal(walk.step.message, "first");
  walk.goTo(99);
  assert.equal(walk.step.message, "assertion violated");
  assert.ok(walk.visits((uri) => uri === "file:///lib.rpl"));
  assert.ok(!walk.visits((uri) => uri === "file:///other.rpl"));
  assert.equal(new Walk(violated([])).step.message, "assertion violated");
});

void test("the path setting may be a name, or start at home or in the workspace", () => {
  assert.equal(resolve(" ", "/project"), "rplc");
  assert.equal(resolve("~/bin/rplc", "/project"), path.join(homedir(), "bin", "rplc"));
  assert.equal(resolve("target/rplc", "/project"), path.resolve("/project", "target", "rplc"));
});

void test("a missing or wrong executable is named, with the remedy", async () => {
  assert.match((await problem(path.join(__dirname, "absent"))) ?? "", /absent` was not found.*cargo install.*rplc\.path/);
  assert.match((await problem(process.execPath)) ?? "", /is not rplc/);
});
