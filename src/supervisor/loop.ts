/** This folder is the supervisor: it feeds the policy with events and carries out what that decides. It carries no traffic. */
import { messageOf } from '../base/errors.ts';
import type { Log } from '../base/log.ts';
import { decide } from '../policy/decide.ts';
import type { Event } from '../policy/events.ts';
import { observe } from '../policy/observe.ts';
import type { State } from '../policy/state.ts';
import type { Effect } from '../policy/turn.ts';

export interface LoopParts {
  state: State;
  now(): number;
  /** Saves and deploys the intent, when it or the setup has changed. */
  commit(): Promise<void>;
  run(effect: Effect): Promise<void>;
  log: Log;
}

/** The one place where the state changes. Everything else posts events. */
export class Loop {
  readonly #parts: LoopParts;
  #queue: Event[] = [];
  #nextTurn?: Promise<void>;
  #committed: Promise<void> = Promise.resolve();
  #lastIntent = '';
  #stopped = false;

  constructor(parts: LoopParts) {
    this.#parts = parts;
  }

  /** With no event, asks for a turn because time has passed. */
  readonly post = (event?: Event): void => {
    if (event) this.#queue.push(event);
    this.#nextTurn ??= new Promise((resolve) => setImmediate(resolve)).then(() => this.#turn());
  };

  /** Resolves once all that was posted has been decided on and deployed, and rejects if that failed. */
  async settled(): Promise<void> {
    await this.#nextTurn;
    await this.#committed;
  }

  async stop(): Promise<void> {
    this.#stopped = true;
    await this.settled().catch(() => {});
  }

  #turn(): void {
    this.#nextTurn = undefined;
    if (this.#stopped) return;
    const { state, log } = this.#parts;
    const now = this.#parts.now();
    for (const event of this.#queue.splice(0)) observe(state, event, now);
    const { setupChanged } = state;
    const effects = decide(state, now);
    const intent = JSON.stringify(state.intent);
    if (setupChanged || intent !== this.#lastIntent) {
      this.#lastIntent = intent;
      this.#committed = this.#parts.commit();
      this.#committed.catch(() => {});
    }
    for (const effect of effects) {
      this.#parts.run(effect).catch((error: unknown) => log.debug(`${effect.type} failed: ${messageOf(error)}`));
    }
  }
}
