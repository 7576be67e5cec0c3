import { coalesce } from '../base/coalesce.ts';
import type { Entries } from '../deploy/entries.ts';
import { askLine } from '../net/lines.ts';
import type { Event } from '../policy/events.ts';
import type { State } from '../policy/state.ts';
import { DIRECT } from '../routing/rule.ts';
import type { Layout } from '../topology/layout.ts';
import type { MeterRequest } from '../topology/relay-plan.ts';
import type { ClusterSecrets } from '../topology/topology.ts';
import type { Counts } from '../users/ledger.ts';
import { stopsFor } from '../users/standing.ts';

export interface MeteringParts {
  state: State;
  layout: Layout;
  secrets: ClusterSecrets;
  entries: Entries;
  deliver(event: Event): Promise<void>;
  /** Has the store take what has changed. */
  save(): void;
}

/** Reads what users have moved, and tells the relay where each quota ends. A reading that fails loses nothing. */
export class Metering {
  readonly #parts: MeteringParts;
  #epoch?: string;

  constructor(parts: MeteringParts) {
    this.#parts = parts;
  }

  readonly poll = coalesce(async () => {
    if (!this.#parts.state.setup.profile.needsLogin) return;
    const known = this.#epoch;
    await this.#read().catch(() => {});
    // A relay that is new to us has taken no stops.
    if (this.#epoch !== known) await this.#read().catch(() => {});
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
    if (!state.ledger.accounts.isSaved) this.#parts.save();
  }
}
