import { join } from 'node:path';
import type { GatewayClient } from '../../gateway/client.ts';
import { coalesce } from '../../lib/coalesce.ts';
import { messageOf } from '../../lib/errors.ts';
import type { Log } from '../../lib/log.ts';
import { stopsFor } from '../../users/access.ts';
import { UsageBackup } from '../../users/usage-backup.ts';
import { restoreLedger } from '../../users/usage.ts';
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
  readonly #backup: UsageBackup;
  #epoch?: string;
  #savedSerial?: number;

  constructor(parts: MeteringParts) {
    this.#parts = parts;
    this.#backup = new UsageBackup(join(parts.dir, 'accounts'), parts.log);
  }

  /** Call it before the first turn. */
  async open(): Promise<void> {
    for (const copy of await this.#backup.load()) restoreLedger(this.#parts.state.ledger, copy);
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
    const { loaded, serial, accounts } = this.#parts.state.ledger;
    if (!loaded || serial === this.#savedSerial) return;
    void this.#parts.persistence.flush();
    await this.#backup.save(accounts.asStored());
    this.#savedSerial = serial;
  }
}
