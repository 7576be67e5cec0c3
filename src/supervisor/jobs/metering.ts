import type { GatewayClient } from '../../gateway/client.ts';
import { coalesce } from '../../lib/coalesce.ts';
import { messageOf } from '../../lib/errors.ts';
import type { Log } from '../../lib/log.ts';
import { stopsFor } from '../../users/access.ts';
import { restoreUsageBackup, saveUsageBackup } from '../../users/usage-backup.ts';
import type { Loop } from '../loop.ts';
import type { State } from '../policy/state.ts';
import type { Persistence } from '../store/persistence.ts';

export interface MeteringParts {
  state: State;
  /** Where the backup of the counts is kept. */
  dir: string;
  log: Log;
  gateway: GatewayClient;
  loop: Loop;
  persistence: Persistence;
}

/** Reads what users have moved, and tells the gateway where each quota ends. */
export class Metering {
  readonly #parts: MeteringParts;
  #epoch?: string;
  #savedSerial?: number;

  constructor(parts: MeteringParts) {
    this.#parts = parts;
  }

  /** Call it before the first turn. */
  async open(): Promise<void> {
    const { dir, state, log } = this.#parts;
    await restoreUsageBackup(dir, state.ledger, log);
  }

  /** Brings the users' counts up to date. A gateway that does not answer keeps its counts for the next reading. */
  readonly poll = coalesce(async () => {
    if (!this.#parts.state.setup.config.needsLogin) return;
    const known = this.#epoch;
    await this.#read().catch(() => {});
    // A gateway that is new to us has taken no stops.
    if (this.#epoch !== known) await this.#read().catch(() => {});
    await this.#save().catch((error: unknown) =>
      this.#parts.log.debug(`cannot copy the accounts: ${messageOf(error)}`),
    );
  });

  async #read(): Promise<void> {
    const { state, gateway } = this.#parts;
    const epoch = this.#epoch;
    const stops = epoch
      ? { epoch, at: stopsFor(state.setup.config.users, state.ledger, epoch, Date.now()) }
      : undefined;
    const { direct, ...counts } = await gateway.call('count', { stops });
    this.#epoch = counts.epoch;
    await this.#parts.loop.deliver({ type: 'counted', counts, direct });
  }

  async #save(): Promise<void> {
    const { loaded, serial } = this.#parts.state.ledger;
    if (!loaded || serial === this.#savedSerial) return;
    void this.#parts.persistence.flush();
    await saveUsageBackup(this.#parts.dir, this.#parts.state.ledger);
    this.#savedSerial = serial;
  }
}
