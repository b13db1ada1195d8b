// A place in a counterexample.

import type { Check, Step } from "./status";

export class Walk {
  /** The check's steps, and then its failure. So there is one even if the initial state fails. */
  readonly steps: readonly Step[];
  private position = 0;

  constructor(private readonly check: Check) {
    this.steps = [...check.steps, { location: check.location, message: check.message }];
  }

  get index(): number {
    return this.position;
  }

  get step(): Step {
    return this.steps[this.position] ?? this.check;
  }

  /** Goes to a step, or to the nearest end. */
  goTo(index: number): void {
    this.position = Math.max(0, Math.min(index, this.steps.length - 1));
  }

  /** Whether an edit of the file would put the walk's places out of date. */
  visits(isFile: (uri: string) => boolean): boolean {
    return this.steps.some((step) => isFile(step.location.uri));
  }
}
