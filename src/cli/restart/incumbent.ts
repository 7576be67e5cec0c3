import { once } from 'node:events';
import { nativeDir } from '../../cluster/runtime/native/network.ts';
import { openNative } from '../../cluster/runtime/native/open.ts';
import { OWN_PROGRAM, redeemTicket } from '../../cluster/runtime/native/restart-ticket.ts';
import type { RuntimeContext } from '../../cluster/runtime/runtime.ts';
import { followMounted } from '../../config/mounted-profile.ts';
import type { Profile } from '../../config/profile/profile.ts';
import { listenersOf } from '../../config/profile/sections/listen.ts';
import type { RunRequest } from '../../config/request.ts';
import { ExitpoolError, messageOf } from '../../lib/errors.ts';
import { PACKAGE, PACKAGE_ROOT } from '../../lib/package.ts';
import type { Release, RestartOutcome } from '../../supervisor/context.ts';
import type { Supervisor } from '../../supervisor/supervisor.ts';
import { drain } from '../drain.ts';
import { startServing, type ServeOptions, type Serving } from '../serve.ts';
import { delayTermination } from '../signals.ts';
import { noteFormats } from './formats.ts';
import type { Replace } from './messages.ts';

export const OWN_RELEASE: Release = { version: PACKAGE.version, path: PACKAGE_ROOT, node: process.version };

/** This process's time as the supervisor of a native cluster. It ends with a stop, or when a successor serves. */
export class Incumbent {
  readonly #request: RunRequest;
  readonly #context: RuntimeContext;
  readonly #replace: Replace;
  readonly #ending = new AbortController();
  #serving?: Serving;
  /** The start, or a restart. It never rejects. */
  #change: Promise<unknown> = Promise.resolve();
  #isRestarting = false;
  /** The API that was asked to restart stays open until it has answered. */
  #lastAnswer?: Promise<void>;
  #failure?: Error;

  constructor(request: RunRequest, context: RuntimeContext, replace: Replace) {
    this.#request = request;
    this.#context = context;
    this.#replace = replace;
  }

  async serve(
    profile: Profile,
    options: ServeOptions,
    whenStarted: (supervisor: Supervisor) => Promise<void> | void,
  ): Promise<void> {
    const ending = AbortSignal.any([this.#context.signal, this.#ending.signal]);
    await this.#start(profile, options);
    // A reload that fails has logged why.
    const reload = (): Promise<unknown> => this.#change.then(() => this.#serving?.supervisor.reload());
    process.on('SIGHUP', () => void reload().catch(() => {}));
    if (this.#request.profile) followMounted(this.#request.profile, reload, ending);
    delayTermination(async () => this.#serving && drain(this.#serving.supervisor, ending, this.#context.log));
    try {
      const started = Promise.resolve(this.#serving && whenStarted(this.#serving.supervisor));
      this.#change = started.catch(() => {});
      await started;
      if (!ending.aborted) await once(ending, 'abort');
    } finally {
      await this.#change;
      await Promise.all([this.#lastAnswer, this.#serving?.stop()]);
    }
    if (this.#failure) throw this.#failure;
  }

  async #start(profile: Profile, options: ServeOptions): Promise<void> {
    const runtime = await openNative(this.#request, profile, this.#context);
    this.#serving = await startServing(runtime, this.#context, { ...options, restart: this.#restart });
  }

  readonly #restart = async (ticket?: string): Promise<RestartOutcome> => {
    if (this.#isRestarting) throw new ExitpoolError('conflict', 'Another restart is under way.');
    this.#isRestarting = true;
    const outcome = this.#change.then(() => this.#handOver(ticket));
    this.#change = outcome.catch(() => {});
    return outcome.finally(() => (this.#isRestarting = false));
  };

  async #handOver(ticket?: string): Promise<RestartOutcome> {
    const { dir, signal, log } = this.#context;
    const old = this.#serving;
    if (!old || signal.aborted || old.supervisor.isDraining)
      throw new ExitpoolError('unavailable', 'exitpool is stopping.');
    const program = ticket ? await redeemTicket(dir, ticket) : OWN_PROGRAM;
    const ports = listenersOf(old.supervisor.topology.config.listen).map(({ port }) => port);
    let putBack: (() => Promise<void>) | undefined;
    log.info(`restarting on ${program.root}`);
    try {
      const takeover = await this.#replace({ program, ports }, async () => {
        this.#serving = undefined;
        await old.stepDown();
        putBack = await noteFormats([dir, nativeDir(dir)]);
      });
      this.#ending.abort();
      return { from: OWN_RELEASE, ...takeover };
    } catch (error) {
      if (!this.#serving) await this.#resume(old, putBack);
      if (signal.aborted) throw new ExitpoolError('unavailable', 'exitpool was stopped during the restart.');
      const next = this.#failure ? 'could not go on either' : 'serves on';
      const message = `The version in ${program.root} did not start, and the running ${PACKAGE.version} ${next}. The cause: ${messageOf(error)}`;
      log.warn(message);
      throw new ExitpoolError('unavailable', message);
    } finally {
      if (this.#serving !== old) this.#lastAnswer = old.closeApi();
    }
  }

  /** On what it has in memory: the profile on disk may be one that only the new version reads. */
  async #resume({ loader }: Serving, putBack?: () => Promise<void>): Promise<void> {
    try {
      await putBack?.();
      await this.#start(loader.layers.profile, { loader, isRestart: true });
    } catch (error) {
      this.#failure = new ExitpoolError('failed', `cannot go on after a failed restart: ${messageOf(error)}`);
      this.#ending.abort();
    }
  }
}
