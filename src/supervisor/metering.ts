import { coalesce } from '../base/coalesce.ts';
import type { Entries } from '../deploy/entries.ts';
import { askLine } from '../net/lines.ts';
import type { Event } from '../policy/events.ts';
import type { State } from '../policy/state.ts';
import { DIRECT } from '../routing/rule.ts';
import type { Layout } from '../topology/layout.ts';
import type { MeterRequest } from '../topology/relay-plan.ts';
import type { ClusterSecrets } from '../topology/topology.ts';
import { restoreLedger, type Counts } from '../users/ledger.ts';
import { stopsFor } from '../users/standing.ts';
import { join } from 'node:path';
import { messageOf } from '../base/errors.ts';
import type { Log } from '../base/log.ts';
import type { Stage } from '../deploy/recipes.ts';
import { Lifeboat } from '../store/lifeboat.ts';

export interface MeteringParts {
  state: State;
  stage: Stage;
  layout: Layout;
  log: Log;
  secrets: ClusterSecrets;
  entries: Entries;
  deliver(event: Event): Promise<void>;
  /** Has the store take what has changed. */
  save(): void;
}

/** Reads what users have moved, and tells the relay where each quota ends. A reading that fails loses nothing. */
export class Metering {
  readonly #parts: MeteringParts;
  readonly #lifeboat: Lifeboat;
  #epoch?: string;
  #savedSerial?: number;

  constructor(parts: MeteringParts) {
    this.#parts = parts;
    this.#lifeboat = new Lifeboat(join(parts.stage.dir, 'accounts'), parts.log);
  }

  /** Call it before the first turn. */
  async open(): Promise<void> {
    for (const copy of await this.#lifeboat.load()) restoreLedger(this.#parts.state.ledger, copy);
  }

  readonly poll = coalesce(async () => {
    if (!this.#parts.state.setup.profile.needsLogin) return;
    const known = this.#epoch;
    await this.#read().catch(() => {});
    // A relay that is new to us has taken no stops.
    if (this.#epoch !== known) await this.#read().catch(() => {});
    await this.#save().catch((error: unknown) =>
      this.#parts.log.debug(`cannot copy the accounts: ${messageOf(error)}`),
    );
  });

  /** Direct traffic passes no relay, so it is read from the entries' own counters. */
  readonly pollDirect = coalesce(async () => {
    const { state, entries } = this.#parts;
    for (const entry of state.setup.profile.needsLogin ? entries.clients : []) {
      const moved = await entry.takeTraffic(DIRECT).catch(() => undefined);
      if (moved) await this.#parts.deliver({ type: 'wentDirect', moved });
    }
  });

  async #read(): Promise<void> {
    const { state, layout, secrets } = this.#parts;
    const epoch = this.#epoch;
    const request: MeterRequest = {
      tunnelId: secrets.tunnelId.reveal(),
      stops: epoch ? { epoch, at: stopsFor(state.setup.profile.users, state.ledger, epoch, Date.now()) } : undefined,
    };
    const counts = JSON.parse(await askLine('The relay', layout.relayMeter, JSON.stringify(request))) as Counts;
    this.#epoch = counts.epoch;
    await this.#parts.deliver({ type: 'counted', counts });
  }

  async #save(): Promise<void> {
    const { loaded, serial, accounts } = this.#parts.state.ledger;
    if (!loaded || serial === this.#savedSerial) return;
    this.#parts.save();
    await this.#lifeboat.save(accounts.asStored());
    this.#savedSerial = serial;
  }
}
