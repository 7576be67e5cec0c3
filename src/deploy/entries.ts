import { isDeepStrictEqual } from 'node:util';
import { z } from 'zod';
import { coalesce } from '../base/coalesce.ts';
import { ExitpoolError, messageOf } from '../base/errors.ts';
import type { Log } from '../base/log.ts';
import { SECOND } from '../base/units.ts';
import { readVersioned, writeVersioned, type VersionedFile } from '../base/versioned-file.ts';
import { pollUntil } from '../base/wait.ts';
import { EntryClient } from '../cores/entry-client.ts';
import { RESOLVED } from '../cores/entry-guards.ts';
import { inboundsOf, standInTag, type Inbound } from '../cores/entry-inbounds.ts';
import type { Runtime } from '../runtime/runtime.ts';
import { entryName, MAX_ENTRIES, type Layout } from '../topology/layout.ts';
import type { EntryPlan, Topology } from '../topology/topology.ts';
import { entryFile } from './entry-files.ts';
import { storedFile } from './stored.ts';
import { applyAccounts } from './accounts.ts';
import type { Stage } from './recipes.ts';

const START_LIMIT_MS = 30 * SECOND;
/** What an entry still holds when its last connection has ended: the listener of its API. */
const IDLE_SOCKETS = 1;

const generation = z.object({
  slot: z.int().min(1).max(MAX_ENTRIES),
  hash: z.string(),
  listening: z.boolean(),
  /** Its inbounds for apps. */
  tags: z.array(z.string()).default(['socks', 'http']),
});
const stored = z.object({ generations: z.array(generation), slots: z.int() });
type Generation = z.output<typeof generation>;

function fileIn(dir: string): VersionedFile<z.output<typeof stored>> {
  return { ...storedFile(dir, 'entries.json', stored), spare: true };
}

/** For a cluster that Compose is to start afresh. Gives how many slots were ever used: their containers are still there. */
export async function forgetEntries(dir: string, log: Log): Promise<number> {
  const found = await readVersioned(fileIn(dir), log);
  if (found) await writeVersioned(fileIn(dir), { generations: [], slots: found.slots });
  return found?.slots ?? 0;
}

export interface EntriesParts {
  stage: Stage;
  layout: Layout;
  runtime: Runtime;
  /** The topology whose files are on disk. */
  deployed(): Topology | undefined;
  changed(): void;
  log: Log;
}

/**
 * v2ray cannot change its rules, but two can share a port. So a new config starts a new entry beside the old,
 * which then stops listening, finishes its connections, and ends.
 */
export class Entries {
  readonly #parts: EntriesParts;
  /** The accounts that each is known to have, and the topology that they are from. */
  readonly #accounts = new WeakMap<Generation, { inbounds: Inbound[]; of: Topology }>();
  /** Oldest first; the last is the current one. */
  #generations: Generation[] = [];
  #slots = 0;
  #firstSlot = 1;

  constructor(parts: EntriesParts) {
    this.#parts = parts;
  }

  /** With none running, the first takes the last one's slot, whose file may still be right. */
  async open({ areRunning }: { areRunning: boolean }): Promise<void> {
    const found = await readVersioned(fileIn(this.#parts.stage.dir), this.#parts.log);
    this.#generations = (areRunning && found?.generations) || [];
    this.#firstSlot = found?.generations.at(-1)?.slot ?? 1;
    this.#slots = found?.slots ?? 0;
  }

  /** Says which entries the topology needs, and notes that before any is started. */
  async planFor(topology: Topology): Promise<EntryPlan> {
    const fits = ({ slot, hash, listening }: Generation): boolean =>
      listening && entryFile(topology, this.#parts.stage, slot).hash === hash;
    const current = this.#generations.at(-1);
    if (!current || !fits(current)) {
      // When a change is taken back, the entry from before it is still there.
      const next = this.#generations.find(fits) ?? this.#newGeneration(topology);
      this.#generations = [...this.#generations.filter((each) => each !== next), next];
      this.#slots = Math.max(this.#slots, next.slot);
      await this.#save();
    }
    return {
      current: this.#generations.at(-1)!.slot,
      outgoing: this.#generations.slice(0, -1),
      slots: Math.max(topology.entries.slots, this.#slots),
    };
  }

  /** One for each entry that runs. */
  get clients(): EntryClient[] {
    return this.#generations.map(({ slot }) => this.#api(slot));
  }

  /** Resolves when only the current entry takes connections, and has the latest accounts. Rejects with the core's words if it will not start. */
  async handedOver(): Promise<void> {
    const { runtime } = this.#parts;
    const name = (): string => entryName(this.#generations.at(-1)!.slot);
    const isTakingOver = (): boolean => this.#generations.slice(0, -1).some(({ listening }) => listening);
    const isDone = (): boolean => !isTakingOver() && !this.#accountsDue();
    const hasFailed = (): boolean => isTakingOver() && runtime.status(name()).crashes > 0;
    await pollUntil(async () => isDone() || hasFailed() || this.tend().then(isDone), {
      timeoutMs: START_LIMIT_MS,
      everyMs: 20,
    });
    if (!isDone())
      throw new ExitpoolError('failed', `the entry did not start with the new settings: ${await this.#cause(name())}`);
  }

  /** Moves the outgoing entries on, and keeps the current one's accounts up to date. Call it now and then. */
  readonly tend = coalesce(async () => {
    const { runtime, log } = this.#parts;
    const current = this.#generations.at(-1);
    await this.#applyAccounts().catch((error: unknown) => log.debug(`accounts not applied yet: ${messageOf(error)}`));
    for (const old of this.#generations.slice(0, -1)) {
      if (old.listening && (await this.#isUp(current!))) await this.#stopListening(old, current!);
      const name = entryName(old.slot);
      const sockets = await runtime.sockets(name);
      // A crash alone tells nothing: it may be from before the change, with new connections since.
      const finished =
        sockets === undefined ? runtime.status(name).crashes > 0 : sockets <= (old.listening ? 0 : IDLE_SOCKETS);
      if (!finished || old === this.#generations.at(-1)) continue;
      log.debug(`${name} has finished its connections`);
      this.#generations = this.#generations.filter((each) => each !== old);
      await this.#save();
      this.#parts.changed();
    }
  });

  /** The deployed topology, if the current entry runs on it and may lack its accounts. */
  #accountsDue(): Topology | undefined {
    const [topology, current] = [this.#parts.deployed(), this.#generations.at(-1)];
    if (!topology?.profile.needsLogin || topology.entries.current !== current?.slot) return undefined;
    const { of } = this.#accounts.get(current) ?? {};
    return of?.profile === topology.profile && isDeepStrictEqual(of.barred, topology.barred) ? undefined : topology;
  }

  async #applyAccounts(): Promise<void> {
    const [topology, current] = [this.#accountsDue(), this.#generations.at(-1)!];
    if (!topology || !(await this.#isUp(current))) return;
    const known = this.#accounts.get(current);
    // After a failure half-way, nothing is known.
    this.#accounts.delete(current);
    const inbounds = await applyAccounts(this.#api(current.slot), topology, known?.inbounds);
    this.#accounts.set(current, { inbounds, of: topology });
  }

  /** A container's two streams come in any order, and the engine may already be starting it again. */
  async #cause(name: string): Promise<string> {
    let lines: string[] = [];
    const failure = (): string | undefined => lines.findLast((line) => /failed|panic/i.test(line));
    await pollUntil(
      async () => {
        lines = (await this.#parts.runtime.output(name)).split('\n');
        return failure() !== undefined;
      },
      { timeoutMs: 2 * SECOND, everyMs: 100 },
    );
    return failure() ?? (lines.at(-1) || 'it said nothing');
  }

  #newGeneration(topology: Topology): Generation {
    if (this.#generations.length >= MAX_ENTRIES) {
      const [oldest] = this.#generations.splice(0, 1);
      this.#parts.log.warn(
        `${entryName(oldest!.slot)} is ended with its connections: they have outlasted ${MAX_ENTRIES - 1} changes of the rules or the users`,
      );
    }
    let slot = this.#generations.length === 0 ? this.#firstSlot : 1;
    while (this.#generations.some((each) => each.slot === slot)) slot++;
    const { hash } = entryFile(topology, this.#parts.stage, slot);
    const next = { slot, hash, listening: true, tags: topology.gates.map(({ tag }) => tag) };
    // Compose has started the first one, on a file that may be older.
    if (this.#generations.length > 0 || topology.layout.site.runtime === 'native')
      this.#accounts.set(next, { inbounds: inboundsOf(topology), of: topology });
    return next;
  }

  async #isUp({ slot }: Generation): Promise<boolean> {
    const api = this.#api(slot);
    // The core opens its inbounds one by one, so the first answer may come a moment before the last of them.
    return this.#parts.runtime.status(entryName(slot)).running && (await api.answers()) && (await api.answers());
  }

  async #stopListening(old: Generation, successor: Generation): Promise<void> {
    if (this.#generations.at(-1) !== successor) return;
    // From here on it must not be taken back into service.
    old.listening = false;
    try {
      for (const tag of [...old.tags, ...old.tags.map(standInTag), RESOLVED])
        await this.#api(old.slot).removeInbound(tag);
      await this.#save();
    } catch (error) {
      Object.assign(old, { listening: true });
      this.#parts.log.debug(`${entryName(old.slot)} still listens: ${messageOf(error)}`);
    }
  }

  #api(slot: number): EntryClient {
    return new EntryClient(this.#parts.layout.entryApi(slot));
  }

  async #save(): Promise<void> {
    await writeVersioned(fileIn(this.#parts.stage.dir), { generations: this.#generations, slots: this.#slots }).catch(
      (error: unknown) => this.#parts.log.warn(messageOf(error)),
    );
  }
}
