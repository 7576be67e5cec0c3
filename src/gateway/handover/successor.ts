import { spawn, type ChildProcess, type SendHandle } from 'node:child_process';
import { closeSync, constants, openSync, readFileSync, renameSync } from 'node:fs';
import { dirname } from 'node:path';
import type { SuccessorOrder } from '../../config/gateway-plan.ts';
import { formatDuration, SECOND } from '../../lib/units.ts';
import { SUCCESSOR_VARIABLE, type Step, type StepAnswer } from './messages.ts';

/** A process that is stopped may find both its timer and the answer waiting, and must see the answer first. */
const LAST_LOOK_MS = 100;
const STEP_MS = 5 * SECOND;
const OUTPUT_LINES = 12;

/** The process that is to take over, as the gateway that starts it sees it. */
export class Successor {
  readonly #log: string;
  readonly #child: ChildProcess;
  /** Says how it ended. */
  readonly #ended: Promise<string>;

  constructor({ program, args, env, log }: SuccessorOrder) {
    this.#log = log;
    const { O_WRONLY, O_CREAT, O_TRUNC, O_APPEND } = constants;
    const output = openSync(`${log}.next`, O_WRONLY | O_CREAT | O_TRUNC | O_APPEND, 0o600);
    try {
      this.#child = spawn(program, args, {
        env: { ...process.env, ...env, [SUCCESSOR_VARIABLE]: '1' },
        stdio: ['ignore', output, output, 'ipc'],
        cwd: dirname(log),
        detached: true,
      });
    } finally {
      closeSync(output);
    }
    this.#ended = new Promise((resolve) => {
      this.#child.on('error', ({ message }) => resolve(`could not be run (${message})`));
      this.#child.on('exit', (code, signal) =>
        resolve(signal ? `was killed by ${signal}` : `exited with status ${code}`),
      );
    });
    process.on('exit', this.kill);
  }

  get pid(): number {
    return this.#child.pid!;
  }

  /** Rejects with the cause unless the successor says in time that it has done what is due. */
  async done(limitMs = STEP_MS): Promise<void> {
    let timer: NodeJS.Timeout | undefined;
    const cause = await Promise.race([
      this.#ended.then((ending) => ending + this.#lastWords()),
      new Promise<string | undefined>((resolve) => {
        const giveUp = (): void => resolve(`gave no answer within ${formatDuration(limitMs)}${this.#lastWords()}`);
        timer = setTimeout(() => (timer = setTimeout(giveUp, LAST_LOOK_MS)), limitMs);
        this.#child.once('message', (answer: StepAnswer) =>
          resolve(answer.type === 'refused' ? `could not take over: ${answer.cause}` : undefined),
        );
      }),
    ]);
    clearTimeout(timer);
    if (cause) throw new Error(`it ${cause}`);
  }

  tell(step: Step, handle?: unknown, limitMs?: number): Promise<void> {
    // If this fails, its end or its silence says more.
    this.#child.send(step, handle as SendHandle, () => {});
    return this.done(limitMs);
  }

  readonly kill = (): void => {
    process.off('exit', this.kill);
    this.#child.kill('SIGKILL');
  };

  /** From now on it is on its own, and its log is the gateway's. */
  release(): void {
    process.off('exit', this.kill);
    if (this.#child.connected) this.#child.disconnect();
    this.#child.unref();
    try {
      renameSync(this.#log, `${this.#log}.retired`);
    } catch {
      // Somebody has cleared the logs away.
    }
    try {
      renameSync(`${this.#log}.next`, this.#log);
    } catch {
      // The same.
    }
  }

  /** Node prints the line of an error's source, which in a bundle is the whole program, and then the stack. */
  #lastWords(): string {
    try {
      const lines = readFileSync(`${this.#log}.next`, 'utf8').split('\n');
      const said = lines.filter(
        (line) => /\w/.test(line) && line.length < 500 && !/^\s+at |^Node\.js v|^\S+:\d+$/.test(line),
      );
      return said.length > 0 ? `, and said: ${said.slice(-OUTPUT_LINES).join('\n')}` : '';
    } catch {
      return '';
    }
  }
}
