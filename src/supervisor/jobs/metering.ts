import { coalesce } from '../../lib/coalesce.ts';
import { messageOf } from '../../lib/errors.ts';
import { stopsFor } from '../../users/access.ts';
import { restoreUsageBackup, saveUsageBackup } from '../../users/usage-backup.ts';
import type { Context } from '../context.ts';
import type { Persistence } from '../store/persistence.ts';

/** Reads what users have moved, and tells the gateway where each quota ends. */
export class Metering {
  readonly #context: Context;
  readonly #persistence: Persistence;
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

  /** Brings the users' counts up to date. A gateway that does not answer keeps its counts for the next reading. */
  readonly poll = coalesce(async () => {
    if (!this.#context.state.setup.config.needsLogin) return;
    const known = this.#epoch;
    await this.#read().catch(() => {});
    // A gateway that is new to us has taken no stops.
    if (this.#epoch !== known) await this.#read().catch(() => {});
    await this.#save().catch((error: unknown) =>
      this.#context.log.debug(`cannot copy the accounts: ${messageOf(error)}`),
    );
  });

  async #read(): Promise<void> {
    const { state, gateway } = this.#context;
    const epoch = this.#epoch;
    const stops = epoch
      ? { epoch, at: stopsFor(state.setup.config.users, state.ledger, epoch, Date.now()) }
      : undefined;
    const { direct, ...counts } = await gateway.call('count', { stops });
    this.#epoch = counts.epoch;
    await this.#context.loop.deliver({ type: 'counted', counts, direct });
  }

  async #save(): Promise<void> {
    const { loaded, serial } = this.#context.state.ledger;
    if (!loaded || serial === this.#savedSerial) return;
    void this.#persistence.flush();
    await saveUsageBackup(this.#context.runtime.dir, this.#context.state.ledger);
    this.#savedSerial = serial;
  }
}
