import { setTimeout as sleep } from 'node:timers/promises';
import { ExitpoolError, messageOf, systemCode } from '../lib/errors.ts';
import type { Endpoint } from '../lib/net/endpoint.ts';
import { askLine } from '../lib/net/lines.ts';
import type { Secret } from '../lib/secret.ts';
import { SECOND } from '../lib/units.ts';
import type { Calls } from './messages.ts';

/** The second is what a stopped container gives. */
const NOT_RUNNING: unknown[] = ['ECONNREFUSED', 'EHOSTUNREACH'];

/** A gateway that is starting or busy gets this long to answer about a hand-over. */
const PATIENCE_MS = 5 * SECOND;
const RETRY_MS = 50;

/** Asks a running gateway. */
export class GatewayClient {
  readonly #control: Endpoint;
  readonly #tunnelId: Secret;

  constructor(control: Endpoint, tunnelId: Secret) {
    this.#control = control;
    this.#tunnelId = tunnelId;
  }

  async call<Name extends keyof Calls>(
    name: Name,
    request: Parameters<Calls[Name]>[0],
  ): Promise<ReturnType<Calls[Name]>> {
    try {
      const line = JSON.stringify({ name, request, tunnelId: this.#tunnelId.reveal() });
      return JSON.parse(await askLine('it', this.#control, line)) as ReturnType<Calls[Name]>;
    } catch (cause) {
      throw new ExitpoolError('unavailable', `The gateway cannot be reached: ${messageOf(cause)}`, { cause });
    }
  }

  /**
   * Resolves once the gateway cannot act on an older plan than the one on disk, which has this hash: it has taken that
   * one, or is not running and will read it at its start. Gives the ports that it could not open.
   */
  async follow(hash: string): Promise<string[]> {
    const answer = await this.call('follow', { hash }).catch((error: ExitpoolError) => {
      if (!NOT_RUNNING.includes(systemCode(error.cause))) throw error;
    });
    if (answer?.refusal) throw new ExitpoolError('failed', `the gateway keeps its last plan: ${answer.refusal}`);
    return answer?.problems ?? [];
  }

  /**
   * Gives the successor's pid once it serves. Rejects as `unavailable` if no gateway runs that could hand over, as
   * `conflict` if it stays silent, and as `failed` if the successor does not start.
   */
  async handOver(order: string): Promise<number> {
    for (let heardAt = performance.now(); ; await sleep(RETRY_MS)) {
      const answer = await this.call('handOver', { order }).catch((error: ExitpoolError) => {
        // One of an earlier release hangs up on a call that it does not know.
        if (error.cause instanceof SyntaxError) throw error;
        if (performance.now() - heardAt <= PATIENCE_MS) return;
        if (NOT_RUNNING.includes(systemCode(error.cause))) throw error;
        throw new ExitpoolError('conflict', `The old gateway has not handed over: ${messageOf(error.cause)}`);
      });
      if (answer?.pid) return answer.pid;
      if (answer?.failure)
        throw new ExitpoolError('failed', `The new gateway did not start, so the old one serves on: ${answer.failure}`);
      if (answer) heardAt = performance.now();
    }
  }
}
