import { readdir, rm } from 'node:fs/promises';
import { join } from 'node:path';
import { z } from 'zod';
import type { SiteAvoidances } from '../../gateway/messages.ts';
import { coalesce } from '../../lib/coalesce.ts';
import { ExitpoolError, messageOf } from '../../lib/errors.ts';
import { readVersioned, storedFile, writeVersioned, type VersionedFile } from '../../lib/versioned-file.ts';
import type { Context } from '../context.ts';

const FILE = 'sites.json';
/** Half of what the gateway takes in one line. */
const CHUNK_LENGTH = 500_000;

const avoidance = z.object({
  id: z.string(),
  upstream: z.string(),
  reason: z.string(),
  until: z.number().max(8e15),
  times: z.number(),
});
const stored = z.object({
  /** The epoch of the gateway that had them. Any other has yet to be given them. */
  epoch: z.string(),
  sites: z.array(z.object({ site: z.string(), pool: z.string(), avoided: z.array(avoidance) })),
});
type Stored = z.output<typeof stored>;

/** With `sites.remember`, keeps a copy of the gateway's avoidances for the next gateway. Without it, leaves none. */
export class SiteMemory {
  readonly #context: Context;
  readonly #file: VersionedFile<Stored>;
  #latest?: Stored;
  #isErased = false;
  #dueAt = 0;
  #lastFailure?: string;

  constructor(context: Context) {
    this.#context = context;
    this.#file = storedFile(context.runtime.dir, FILE, stored);
  }

  tick(): void {
    if (performance.now() >= this.#dueAt) void this.sync();
  }

  /** Never rejects: what fails is tried again at a later tick. */
  readonly sync = coalesce(async () => {
    try {
      await (this.#context.state.setup.config.sites.remember ? this.#exchange() : this.#erase());
      this.#lastFailure = undefined;
    } catch (error) {
      const isGatewayAway = error instanceof ExitpoolError && error.code === 'unavailable';
      if (isGatewayAway || messageOf(error) === this.#lastFailure) return;
      this.#lastFailure = messageOf(error);
      this.#context.log.warn(`cannot bring ${FILE} up to date: ${this.#lastFailure}`);
    }
  });

  async #exchange(): Promise<void> {
    const { gateway, log } = this.#context;
    this.#isErased = false;
    this.#latest ??= await readVersioned(this.#file, log);
    let current = await gateway.call('syncAvoidances', { restore: [] });
    const { epoch } = current;
    if (this.#latest && this.#latest.epoch !== epoch)
      for (const restore of chunksOf(missingFrom(current.sites, this.#latest.sites)))
        current = await gateway.call('syncAvoidances', { restore });
    // A gateway that started meanwhile has only some of them.
    if (current.epoch !== epoch) return;
    this.#latest = current;
    // Each exchange carries the whole list, so a long one is fetched less often: 10,000 sites every 10 s.
    this.#dueAt = performance.now() + current.sites.length;
    await writeVersioned(this.#file, current);
  }

  /** Damaged and half-written copies hold names too. */
  async #erase(): Promise<void> {
    if (this.#isErased) return;
    const { dir } = this.#context.runtime;
    this.#latest = undefined;
    for (const name of await readdir(dir)) if (name.startsWith(FILE)) await rm(join(dir, name), { force: true });
    this.#isErased = true;
  }
}

/** The avoidances that are still in force, and that the gateway has not learned again by itself. */
function missingFrom(current: SiteAvoidances[], earlier: SiteAvoidances[]): SiteAvoidances[] {
  const keyOf = ({ site, pool }: SiteAvoidances, id: string): string => `${pool} ${site} ${id}`;
  const known = new Set(current.flatMap((each) => each.avoided.map(({ id }) => keyOf(each, id))));
  return earlier.map((each) => ({
    ...each,
    avoided: each.avoided.filter(({ id, until }) => until > Date.now() && !known.has(keyOf(each, id))),
  }));
}

function* chunksOf(sites: SiteAvoidances[]): Generator<SiteAvoidances[]> {
  let [chunk, length] = [[] as SiteAvoidances[], 0];
  for (const site of sites) {
    chunk.push(site);
    length += JSON.stringify(site).length;
    if (length < CHUNK_LENGTH) continue;
    yield chunk;
    [chunk, length] = [[], 0];
  }
  if (chunk.length > 0) yield chunk;
}
