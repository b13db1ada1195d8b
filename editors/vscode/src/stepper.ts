// The "Counterexample" view, and the highlight that follows it through the source.

import * as vscode from "vscode";

import type { Check } from "./status";
import { Walk } from "./walk";

/** The elements of its tree are the numbers of the steps, from 1: VS Code takes 0 for "no element". */
export class Stepper implements vscode.TreeDataProvider<number>, vscode.Disposable {
  private walk: Walk | undefined;
  private readonly changed = new vscode.EventEmitter<void>();
  readonly onDidChangeTreeData = this.changed.event;
  private readonly view = vscode.window.createTreeView("rplc.counterexample", { treeDataProvider: this });
  private readonly highlight = vscode.window.createTextEditorDecorationType({
    isWholeLine: true,
    backgroundColor: new vscode.ThemeColor("editor.stackFrameHighlightBackground"),
    after: { color: new vscode.ThemeColor("editorCodeLens.foreground"), margin: "0 0 0 2em" },
  });

  async open(check: Check): Promise<void> {
    await this.follow(new Walk(check));
    await this.goTo(0);
  }

  async close(): Promise<void> {
    await this.follow(undefined);
  }

  /** Closes the counterexample if it passes through a file that has been edited. */
  async edited(document: vscode.TextDocument): Promise<void> {
    if (this.walk?.visits((uri) => vscode.Uri.parse(uri).toString() === document.uri.toString())) {
      await this.close();
    }
  }

  async move(by: number): Promise<void> {
    await this.goTo((this.walk?.index ?? 0) + by);
  }

  async goTo(index: number): Promise<void> {
    const walk = this.walk;
    if (!walk) {
      return;
    }
    walk.goTo(index);
    const editor = await vscode.window.showTextDocument(vscode.Uri.parse(walk.step.location.uri));
    if (walk !== this.walk) {
      return;
    }
    const { line, character } = walk.step.location.range.start;
    const range = new vscode.Range(line, character, line, character);
    this.clearHighlight();
    editor.selection = new vscode.Selection(range.start, range.end);
    editor.revealRange(range, vscode.TextEditorRevealType.InCenterIfOutsideViewport);
    editor.setDecorations(this.highlight, [{ range, renderOptions: { after: { contentText: walk.step.message } } }]);
    await this.view.reveal(walk.index + 1);
  }

  getChildren(parent?: number): number[] {
    return parent === undefined ? (this.walk?.steps.map((_, index) => index + 1) ?? []) : [];
  }

  getParent(): undefined {
    return undefined;
  }

  getTreeItem(number: number): vscode.TreeItem {
    const step = this.walk?.steps[number - 1];
    return {
      label: step?.message,
      description: step && `line ${step.location.range.start.line + 1}`,
      iconPath: new vscode.ThemeIcon(number === this.walk?.steps.length ? "error" : "debug-stackframe-dot"),
      command: { command: "rplc.goToStep", title: "Go to the step", arguments: [number - 1] },
    };
  }

  dispose(): void {
    vscode.Disposable.from(this.changed, this.view, this.highlight).dispose();
  }

  private async follow(walk: Walk | undefined): Promise<void> {
    this.walk = walk;
    this.clearHighlight();
    this.changed.fire();
    await vscode.commands.executeCommand("setContext", "rplc.stepping", walk !== undefined);
  }

  private clearHighlight(): void {
    vscode.window.visibleTextEditors.forEach((editor) => editor.setDecorations(this.highlight, []));
  }
}
