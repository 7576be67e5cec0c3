import { join } from 'node:path';
import type { Stage } from '../../cluster/render/recipes.ts';
import type { GatewayClient } from '../../gateway/client.ts';
import { coalesce } from '../../lib/coalesce.ts';
import { messageOf } from '../../lib/errors.ts';
import type { Log } from '../../lib/log.ts';
import { stopsFor } from '../../users/access.ts';
import { UsageBackup } from '../../users/usage-backup.ts';
import { restoreLedger } from '../../users/usage.ts';
import type { Event } from '../policy/events.ts';
import type { State } from '../policy/state.ts';

export interface MeteringParts {
  state: State;
  stage: Stage;
  log: Log;
  gateway: GatewayClient;
  deliver(event: Event): Promise<void>;
  /** Has the store take what has changed. */
  save(): void;
}

/** Reads what users have moved, and tells the gateway where each quota ends. A reading that fails loses nothing of a user's count. */
export class Metering {
  readonly #parts: MeteringParts;
  readonly #backup: UsageBackup;
  #epoch?: string;
  #savedSerial?: number;

  constructor(parts: MeteringParts) {
    this.#parts = parts;
    this.#backup = new UsageBackup(join(parts.stage.dir, 'accounts'), parts.log);
  }

  /** Call it before the first turn. */
  async open(): Promise<void> {
    for (const copy of await this.#backup.load()) restoreLedger(this.#parts.state.ledger, copy);
  }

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
    await this.#parts.deliver({ type: 'counted', counts, direct });
  }

  async #save(): Promise<void> {
    const { loaded, serial, accounts } = this.#parts.state.ledger;
    if (!loaded || serial === this.#savedSerial) return;
    this.#parts.save();
    await this.#backup.save(accounts.asStored());
    this.#savedSerial = serial;
  }
}
