// Finding the rplc executable, and saying what to do when there is none.

import { execFile } from "node:child_process";
import { homedir } from "node:os";
import * as path from "node:path";
import { promisify } from "node:util";

const PATIENCE_MS = 10_000;

/** The command that the setting `rplc.path` means. A bare name is left for the `PATH`. */
export function resolve(setting: string, workspace: string | undefined): string {
  const command = setting.trim() || "rplc";
  if (/^~[/\\]/.test(command)) {
    return path.join(homedir(), command.slice(2));
  }
  return path.basename(command) === command ? command : path.resolve(workspace ?? "", command);
}

/** Why the command cannot serve, and the remedy; nothing if it can. */
export async function problem(command: string): Promise<string | undefined> {
  const remedy = "Install it with `cargo install --path .` in the rplc sources, or set `rplc.path` to the executable.";
  try {
    const { stdout } = await promisify(execFile)(command, ["--version"], { timeout: PATIENCE_MS });
    return stdout.startsWith("rplc ") ? undefined : `\`${command}\` is not rplc. ${remedy}`;
  } catch (error) {
    const { code, message } = error as NodeJS.ErrnoException;
    return code === "ENOENT" ? `\`${command}\` was not found. ${remedy}` : `\`${command}\` does not run: ${message} ${remedy}`;
  }
}
