// The life of `rplc lsp`, and the latest that it has said about each file.

import * as vscode from "vscode";
import { LanguageClient, State } from "vscode-languageclient/node";

import * as executable from "./executable";
import { type Status, current } from "./status";

export class Server {
  private client: LanguageClient | undefined;
  private readonly output = vscode.window.createOutputChannel("rplc");
  private readonly statuses = new Map<string, Status>();
  /** Starts and stops wait for each other, so that two servers never run at once. */
  private turn: Promise<void> = Promise.resolve();

  constructor(private readonly onChange: () => void) {}

  get isRunning(): boolean {
    return this.client !== undefined && this.client.state !== State.Stopped;
  }

  status(document: vscode.TextDocument): Status | undefined {
    return current(this.statuses.get(document.uri.toString()), document.version);
  }

  /** Versions start again when a file is reopened, so an old status could pass for a new one. */
  forget(document: vscode.TextDocument): void {
    this.statuses.delete(document.uri.toString());
  }

  restart(): Promise<void> {
    return this.inTurn(async () => {
      await this.stopNow();
      await this.startNow();
    });
  }

  stop(): Promise<void> {
    return this.inTurn(() => this.stopNow());
  }

  private inTurn(work: () => Promise<void>): Promise<void> {
    this.turn = this.turn.then(work).catch((error) => this.output.appendLine(String(error)));
    return this.turn;
  }

  private async startNow(): Promise<void> {
    const settings = (): vscode.WorkspaceConfiguration => vscode.workspace.getConfiguration("rplc");
    const command = executable.resolve(settings().get("path", ""), vscode.workspace.workspaceFolders?.[0]?.uri.fsPath);
    const problem = await executable.problem(command);
    if (problem !== undefined) {
      this.onChange();
      void offerRemedies(problem);
      return;
    }
    const client = new LanguageClient("rplc", "rplc", { command, args: ["lsp"] }, {
      documentSelector: ["rpl", "gtrs"].flatMap((language) => ["file", "untitled"].map((scheme) => ({ language, scheme }))),
      initializationOptions: (): object => ({ rplc: settings(), status: true }),
      synchronize: { configurationSection: "rplc" },
      outputChannel: this.output,
    });
    client.onNotification("rplc/status", (status: Status) => {
      this.statuses.set(vscode.Uri.parse(status.uri).toString(), status);
      this.onChange();
    });
    client.onDidChangeState(({ newState }) => {
      if (newState === State.Stopped) {
        this.statuses.clear();
      }
      this.onChange();
    });
    this.client = client;
    await client.start();
  }

  private async stopNow(): Promise<void> {
    const client = this.client;
    this.client = undefined;
    if (client?.isRunning()) {
      await client.dispose();
    }
  }
}

async function offerRemedies(problem: string): Promise<void> {
  const choice = await vscode.window.showErrorMessage(problem, "Open Settings", "Try Again");
  if (choice === "Open Settings") {
    await vscode.commands.executeCommand("workbench.action.openSettings", "rplc.path");
  } else if (choice === "Try Again") {
    await vscode.commands.executeCommand("rplc.restart");
  }
}
