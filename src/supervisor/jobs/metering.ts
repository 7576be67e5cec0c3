import type { Calls } from '../../gateway/messages.ts';
import { coalesce } from '../../lib/coalesce.ts';
import { messageOf } from '../../lib/errors.ts';
import { stopsFor } from '../../users/access.ts';
import { restoreUsageBackup, saveUsageBackup } from '../../users/usage-backup.ts';
import { keepSums } from '../../users/usage.ts';
import type { Context } from '../context.ts';
import type { SharedMetering } from '../replicas/metering.ts';
import type { Persistence } from '../store/persistence.ts';

/** Reads what users have moved, and tells the gateway where each quota ends. */
export class Metering {
  readonly #context: Context;
  readonly #persistence: Persistence;
  /** Absent on one machine. */
  #shared?: SharedMetering;
  #epoch?: string;
  #savedSerial?: number;

  constructor(context: Context, persistence: Persistence) {
    this.#context = context;
    this.#persistence = persistence;
  }

  /** Call it before the first turn. */
  async open(): Promise<void> {
    const { runtime, state, log } = this.#context;
    await restoreUsageBackup(runtime.dir, state.ledger, log);
  }

  /** Call it once the store has been read, and before the first turn. */
  async join(): Promise<void> {
    const { replicas } = this.#context;
    if (!replicas) return;
    const { SharedMetering } = await import('../replicas/metering.ts');
    const shared = new SharedMetering(this.#context, replicas, this.poll);
    await shared.open();
    this.#shared = shared;
  }

  /** Has a user's quota start again. */
  async reset(user: string): Promise<void> {
    await this.poll();
    this.#shared?.reset(user);
    await this.#context.loop.deliver({ type: 'usageReset', user });
    if (!this.#shared) return;
    await this.poll();
    this.#shared.announce();
  }

  /** Takes the last reading. */
  async close(): Promise<void> {
    this.#shared?.close();
    await this.poll();
    if (!this.#shared?.usage.isKnown) return;
    const { ledger, setup } = this.#context.state;
    keepSums(ledger, setup.config.users);
    await this.#save();
  }

  /** Brings the users' counts up to date. A gateway that does not answer keeps its counts for the next reading. */
  readonly poll = coalesce(async () => {
    if (this.#shared) return this.#pollShared(this.#shared);
    if (!this.#context.state.setup.config.needsLogin) return;
    const known = this.#epoch;
    await this.#read().catch(() => {});
    // A gateway that is new to us has taken no stops.
    if (this.#epoch !== known) await this.#read().catch(() => {});
    await this.#save();
  });

  async #pollShared(shared: SharedMetering): Promise<void> {
    const reading = this.#context.state.setup.config.needsLogin ? await this.#read().catch(() => {}) : undefined;
    // Saved before it is sent, or a supervisor that crashed in between would take the same bytes from the gateway again.
    await this.#save();
    const request = await shared.exchange(reading ?? undefined);
    if (reading) await this.#read(request).catch(() => {});
  }

  async #read(request: Parameters<Calls['count']>[0] = {}): Promise<ReturnType<Calls['count']>> {
    const { state, gateway } = this.#context;
    const epoch = this.#epoch;
    this.#shared?.usage.takeCounts();
    const stops = epoch
      ? { epoch, at: stopsFor(state.setup.config.users, state.ledger, epoch, Date.now()) }
      : undefined;
    const reading = await gateway.call('count', { ...request, stops });
    const { direct, ...counts } = reading;
    this.#epoch = counts.epoch;
    await this.#context.loop.deliver({ type: 'counted', counts, direct });
    return reading;
  }

  async #save(): Promise<void> {
    const { loaded, serial } = this.#context.state.ledger;
    if (!loaded || serial === this.#savedSerial) return;
    void this.#persistence.flush();
    try {
      await saveUsageBackup(this.#context.runtime.dir, this.#context.state.ledger);
      this.#savedSerial = serial;
    } catch (error) {
      this.#context.log.debug(`cannot copy the accounts: ${messageOf(error)}`);
    }
  }
}
