import { rm } from 'node:fs/promises';
import { z } from 'zod';
import { coalesce } from '../base/coalesce.ts';
import { ExitpoolError, messageOf } from '../base/errors.ts';
import type { Log } from '../base/log.ts';
import { SECOND } from '../base/units.ts';
import { readVersioned, writeVersioned, type VersionedFile } from '../base/versioned-file.ts';
import { pollUntil } from '../base/wait.ts';
import { PUBLIC_INBOUNDS } from '../cores/entry-config.ts';
import { HandlerService } from '../cores/handler-service.ts';
import type { Runtime } from '../runtime/runtime.ts';
import { entryName, MAX_ENTRIES, type Layout } from '../topology/layout.ts';
import type { EntryPlan, Topology } from '../topology/topology.ts';
import { entryFile } from './entry-files.ts';
import { storedFile } from './stored.ts';

const START_LIMIT_MS = 30 * SECOND;
/** What an entry still holds when its last connection has ended: the listeners of its API and its guard. */
const IDLE_SOCKETS = 2;

const generation = z.object({ slot: z.int().min(1).max(MAX_ENTRIES), hash: z.string(), listening: z.boolean() });
const stored = z.object({ generations: z.array(generation), slots: z.int() });
type Generation = z.output<typeof generation>;

function fileIn(dir: string): VersionedFile<z.output<typeof stored>> {
  return storedFile(dir, 'entries.json', stored);
}

/** For a cluster of which nothing runs. */
export async function forgetEntries(dir: string): Promise<void> {
  await rm(fileIn(dir).path, { force: true });
}

/**
 * v2ray cannot change its rules, but two can share a port. So a new config starts a new entry beside the old,
 * which then stops listening, finishes its connections, and ends.
 */
export class Entries {
  readonly #parts: { dir: string; layout: Layout; runtime: Runtime; changed(): void; log: Log };
  /** Oldest first; the last is the current one. */
  #generations: Generation[] = [];
  #slots = 0;

  constructor(parts: { dir: string; layout: Layout; runtime: Runtime; changed(): void; log: Log }) {
    this.#parts = parts;
  }

  async open(): Promise<void> {
    const found = await readVersioned(fileIn(this.#parts.dir), this.#parts.log);
    this.#generations = found?.generations ?? [];
    this.#slots = found?.slots ?? 0;
  }

  /** Says which entries the topology needs, and notes that before any is started. */
  async planFor(topology: Topology): Promise<EntryPlan> {
    const fits = ({ slot, hash, listening }: Generation): boolean =>
      listening && entryFile(topology, slot).hash === hash;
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

  /** Resolves when only the current entry takes connections. Rejects with the core's words if it will not start. */
  async handedOver(): Promise<void> {
    const { runtime } = this.#parts;
    const name = (): string => entryName(this.#generations.at(-1)!.slot);
    const isDone = (): boolean => !this.#generations.slice(0, -1).some(({ listening }) => listening);
    await pollUntil(async () => isDone() || runtime.status(name()).crashes > 0 || this.tend().then(isDone), {
      timeoutMs: START_LIMIT_MS,
      everyMs: 50,
    });
    if (!isDone())
      throw new ExitpoolError('failed', `the entry did not start with the new settings: ${await this.#cause(name())}`);
  }

  /** Moves the outgoing entries on. Call it now and then. */
  readonly tend = coalesce(async () => {
    const { runtime, log } = this.#parts;
    const current = this.#generations.at(-1);
    for (const old of this.#generations.slice(0, -1)) {
      if (old.listening && (await this.#isUp(current!))) await this.#stopListening(old, current!);
      const name = entryName(old.slot);
      const sockets = await runtime.sockets(name);
      const finished = runtime.status(name).crashes > 0 || (sockets ?? Infinity) <= (old.listening ? 0 : IDLE_SOCKETS);
      if (!finished || old === this.#generations.at(-1)) continue;
      log.debug(`${name} has finished its connections`);
      this.#generations = this.#generations.filter((each) => each !== old);
      await this.#save();
      this.#parts.changed();
    }
  });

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
        `${entryName(oldest!.slot)} is ended with its connections: they have outlasted ${MAX_ENTRIES - 1} changes of the rules`,
      );
    }
    let slot = 1;
    while (this.#generations.some((each) => each.slot === slot)) slot++;
    return { slot, hash: entryFile(topology, slot).hash, listening: true };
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
      for (const tag of PUBLIC_INBOUNDS) await this.#api(old.slot).removeInbound(tag);
      await this.#save();
    } catch (error) {
      Object.assign(old, { listening: true });
      this.#parts.log.debug(`${entryName(old.slot)} still listens: ${messageOf(error)}`);
    }
  }

  #api(slot: number): HandlerService {
    return new HandlerService(this.#parts.layout.entry(slot).api);
  }

  async #save(): Promise<void> {
    await writeVersioned(fileIn(this.#parts.dir), { generations: this.#generations, slots: this.#slots }).catch(
      (error: unknown) => this.#parts.log.warn(messageOf(error)),
    );
  }
}
