import type { RuntimeContext } from '../../cluster/runtime/runtime.ts';
import type { RunRequest } from '../../config/request.ts';
import { messageOf } from '../../lib/errors.ts';
import { MINUTE, SECOND } from '../../lib/units.ts';
import type { Takeover } from '../../supervisor/context.ts';
import { Child, type Ending } from './child.ts';
import { FORMAT, type Replace, type Succession, type Verdict } from './messages.ts';

const PREPARE_SILENCE_MS = 30 * SECOND;
const SERVE_SILENCE_MS = MINUTE;

/** What stays of `up` after a restart: the parent of each supervisor in turn, which passes signals down and the ending up. */
export class Keeper {
  readonly #request: RunRequest;
  readonly #context: RuntimeContext;
  /** Absent while the first supervisor serves, in this process. */
  #serving?: Child;
  #successor?: Child;
  #attempt: Promise<unknown> = Promise.resolve();

  constructor(request: RunRequest, context: RuntimeContext) {
    this.#request = request;
    this.#context = context;
    process.on('SIGHUP', () => void this.#attempt.then(() => this.#serving?.kill('SIGHUP')));
    context.signal.addEventListener('abort', () => {
      this.#successor?.kill('SIGKILL');
      this.#serving?.kill('SIGTERM');
    });
  }

  readonly replace: Replace = (succession, stepDown) => {
    const attempt = this.#replace(succession, stepDown);
    this.#attempt = attempt.catch(() => {});
    return attempt;
  };

  /** How the last supervisor ended, unless that was the first. */
  async ended(): Promise<Ending | undefined> {
    for (;;) {
      const child = this.#serving;
      const ending = await child?.ended;
      await this.#attempt;
      if (child === this.#serving) return ending;
    }
  }

  async #replace({ program, ports }: Succession, stepDown: () => Promise<void>): Promise<Takeover> {
    const { dir, signal } = this.#context;
    const request = this.#request;
    const child = (this.#successor = new Child(program, { dir, cwd: request.cwd }));
    child.onNews((news) => news.type === 'replace' && void this.#replaceChild(child, news.succession));
    try {
      signal.throwIfAborted();
      await child.ask({ type: 'prepare', format: FORMAT, request, ports }, 'prepared', PREPARE_SILENCE_MS);
      child.showOutput();
      await stepDown();
      const { takeover } = await child.ask({ type: 'serve' }, 'serving', SERVE_SILENCE_MS);
      signal.throwIfAborted();
      this.#serving = child;
      return takeover;
    } catch (error) {
      child.kill('SIGKILL');
      await child.ended;
      throw error;
    } finally {
      this.#successor = undefined;
    }
  }

  async #replaceChild(child: Child, succession: Succession): Promise<void> {
    // It may ask in the same breath as it says that it serves.
    await this.#attempt;
    // One that crashes or hangs as it steps down is out of its successor's way once it is dead.
    const stepDown = (): Promise<void> =>
      child.ask({ type: 'stepDown' }, 'steppedDown', SERVE_SILENCE_MS).then(
        () => {},
        () => child.kill('SIGKILL'),
      );
    const verdict = await this.replace(succession, stepDown).then(
      (takeover): Verdict => ({ takeover }),
      (error: unknown): Verdict => ({ cause: messageOf(error) }),
    );
    child.send({ type: 'verdict', verdict });
  }
}
