/** This folder is the supervisor: it feeds the policy with events and carries out what that decides. It carries no traffic. */
import { ExitpoolError, messageOf } from '../lib/errors.ts';
import type { Log } from '../lib/log.ts';
import { SECOND } from '../lib/units.ts';
import { IntentWatch } from './intent-watch.ts';
import { decide } from './policy/decide.ts';
import type { Event } from './policy/events.ts';
import { observe } from './policy/observe.ts';
import { obey, type Command } from './policy/overrides/commands.ts';
import type { State } from './policy/state.ts';
import { newTurn, type Effect } from './policy/turn.ts';

const JUMP_MS = 5 * SECOND;
/** Turns come every second. Where the steady clock runs on through a sleep, only such a pause gives it away. */
const PAUSE_MS = 20 * SECOND;
const GATHER_MS = 500;

/** What carries out a turn's outcome. */
export interface LoopOutputs {
  /** Saves and deploys the intent, when it or the setup has changed. */
  commit(): Promise<void>;
  run(effect: Effect): Promise<void>;
  /** Called after each turn. */
  turned(): void;
}

/** The one place where the state changes. Everything else posts events. */
export class Loop {
  readonly #state: State;
  readonly #log: Log;
  readonly #queue: Event[] = [];
  readonly #commands: { command: Command; resolve(outcome: string): void; reject(error: unknown): void }[] = [];
  #outputs?: LoopOutputs;
  #nextTurn?: Promise<void>;
  #committed: Promise<void> = Promise.resolve();
  readonly #intentWatch = new IntentWatch();
  readonly #gathered: Event[] = [];
  #stopped = false;
  #lastTurn?: { now: number; steady: number };

  constructor(state: State, log: Log) {
    this.#state = state;
    this.#log = log;
  }

  /** Takes the first turn. */
  start(outputs: LoopOutputs): void {
    this.#outputs = outputs;
    this.post({ type: 'started' });
  }

  /** With no event, asks for a turn because time has passed. */
  readonly post = (event?: Event): void => {
    if (event) this.#queue.push(event);
    this.#nextTurn ??= new Promise((resolve) => setImmediate(resolve)).then(() => this.#turn());
  };

  /** For news that comes by the hundred, so that it shares a turn and a deployment. */
  readonly postSoon = (event: Event): void => {
    if (this.#gathered.push(event) > 1) return;
    setTimeout(() => this.#gathered.splice(0).forEach(this.post), GATHER_MS).unref();
  };

  /** For what is no news, and can wait for the next turn. */
  note(event: Event): void {
    this.#queue.push(event);
  }

  /** Resolves once the event has been decided on. */
  async deliver(event: Event): Promise<void> {
    // The first turn must already know what the store holds, such as the bans.
    if (!this.#outputs) return observe(this.#state, event, Date.now());
    this.post(event);
    await this.#nextTurn;
  }

  /** Has the next turn carry out an operator's command, and gives its outcome. */
  command(command: Command): Promise<string> {
    if (this.#stopped) return Promise.reject(new ExitpoolError('unavailable', 'The supervisor is stopping.'));
    this.post();
    return new Promise((resolve, reject) => this.#commands.push({ command, resolve, reject }));
  }

  /** Resolves once all that was posted has been decided on and deployed, and rejects if that failed. */
  async settled(): Promise<void> {
    await this.#nextTurn;
    await this.#committed;
  }

  async stop(): Promise<void> {
    this.#stopped = true;
    // A commit that fails has logged it.
    await this.settled().catch(() => {});
  }

  /** Comes before the queue, which holds the time-outs that the sleep has caused. */
  #noticeJump(now: number): void {
    const [last, steady] = [this.#lastTurn, performance.now()];
    this.#lastTurn = { now, steady };
    if (!last) return;
    const awakeMs = steady - last.steady;
    const byMs = now - last.now - (awakeMs > PAUSE_MS ? 0 : awakeMs);
    if (Math.abs(byMs) < JUMP_MS) return;
    this.#log.info(
      'this machine has slept, or its clock has jumped, so every exit is probed again and none is quarantined',
    );
    this.#queue.unshift({ type: 'clockJumped', byMs });
  }

  #turn(): void {
    this.#nextTurn = undefined;
    const outputs = this.#outputs;
    if (!outputs || this.#stopped) return;
    const [state, now] = [this.#state, Date.now()];
    this.#noticeJump(now);
    for (const event of this.#queue.splice(0)) observe(state, event, now);
    const { setupChanged } = state;
    const effects: Effect[] = [];
    for (const asked of this.#commands.splice(0)) {
      try {
        asked.resolve(obey(newTurn(state, now, effects), asked.command));
      } catch (error) {
        asked.reject(error);
      }
    }
    effects.push(...decide(state, now));
    if (this.#intentWatch.hasChanged(state.intent) || setupChanged) {
      this.#committed = outputs.commit();
      // It logs its own failure, and whoever waits in `settled` gets it too.
      this.#committed.catch(() => {});
    }
    for (const effect of effects) {
      outputs.run(effect).catch((error: unknown) => this.#log.debug(`${effect.type} failed: ${messageOf(error)}`));
    }
    outputs.turned();
  }
}
