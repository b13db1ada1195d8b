// The entry point: commands and the status bar.

import * as vscode from "vscode";

import { Server } from "./server";
import { NO_SERVER, badge, violations } from "./status";
import { Stepper } from "./stepper";

let running: Server | undefined;

export async function activate(context: vscode.ExtensionContext): Promise<void> {
  const item = vscode.window.createStatusBarItem("rplc.verdict", vscode.StatusBarAlignment.Left);
  item.name = "rplc verdict";
  const refresh = (): void => showStatus(item, server);
  const server: Server = new Server(refresh);
  const stepper = new Stepper();
  running = server;

  const commands: Record<string, (index: number) => Promise<void>> = {
    "rplc.verifyFile": () => verifyFile(server),
    "rplc.showCounterexample": () => showCounterexample(server, stepper),
    "rplc.nextStep": () => stepper.move(1),
    "rplc.previousStep": () => stepper.move(-1),
    "rplc.goToStep": (index) => stepper.goTo(index),
    "rplc.closeCounterexample": () => stepper.close(),
    "rplc.restart": () => server.restart(),
  };
  context.subscriptions.push(
    item,
    stepper,
    ...Object.entries(commands).map(([name, run]) => vscode.commands.registerCommand(name, run)),
    vscode.window.onDidChangeActiveTextEditor(refresh),
    vscode.workspace.onDidCloseTextDocument((document) => server.forget(document)),
    vscode.workspace.onDidChangeTextDocument(async ({ document, contentChanges }) => {
      if (contentChanges.length > 0) {
        refresh();
        await stepper.edited(document);
      }
    }),
    vscode.workspace.onDidChangeConfiguration(async (change) => {
      if (change.affectsConfiguration("rplc.path")) {
        await server.restart();
      }
    }),
  );
  await server.restart();
}

export async function deactivate(): Promise<void> {
  await running?.stop();
}

function activeProgram(): vscode.TextDocument | undefined {
  const document = vscode.window.activeTextEditor?.document;
  return document?.languageId === "rpl" ? document : undefined;
}

function showStatus(item: vscode.StatusBarItem, server: Server): void {
  const document = activeProgram();
  if (!document) {
    item.hide();
    return;
  }
  const { text, tooltip, command, alarm } = server.isRunning ? badge(server.status(document)) : NO_SERVER;
  const backgroundColor = alarm && new vscode.ThemeColor(`statusBarItem.${alarm}Background`);
  Object.assign(item, { text, tooltip, command, backgroundColor }).show();
}

async function verifyFile(server: Server): Promise<void> {
  const document = activeProgram();
  if (!server.isRunning) {
    await server.restart();
  }
  if (document && server.isRunning) {
    await vscode.commands.executeCommand("rplc.verify", document.uri.toString());
  }
}

async function showCounterexample(server: Server, stepper: Stepper): Promise<void> {
  const document = activeProgram();
  const status = document && server.status(document);
  const choices = violations(status).map((check) => ({
    label: check.message,
    description: `line ${check.location.range.start.line + 1}`,
    check,
  }));
  if (choices.length === 0) {
    void vscode.window.showInformationMessage("No check in this file is known to be violated.");
    return;
  }
  const choice = choices.length === 1 ? choices[0] : await vscode.window.showQuickPick(choices, { title: "Violated checks" });
  if (choice && document?.version === status?.version) {
    await stepper.open(choice.check);
  }
}
