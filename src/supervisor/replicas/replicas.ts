/** This folder makes several exitpools act as one, through Redis. */
import { randomBytes } from 'node:crypto';
import { hostname } from 'node:os';
import { z } from 'zod';
import type { RuntimeContext } from '../../cluster/runtime/runtime.ts';
import { messageOf } from '../../lib/errors.ts';
import type { Secret } from '../../lib/secret.ts';
import { printable } from '../../lib/text.ts';
import { SECOND } from '../../lib/units.ts';
import { readVersioned, storedFile, writeVersioned } from '../../lib/versioned-file.ts';
import { Link } from './link.ts';

const ownSchema = z.object({ id: z.string(), hasJoined: z.boolean() });

/** This replica among the others. */
export class Replicas {
  /** For people. A name may come back with an empty folder. */
  readonly name = printable(process.env.EXITPOOL_REPLICA || hostname()).slice(0, 253);
  /** Lasts as long as the folder. */
  readonly id: string;
  readonly link: Link;
  /** It has read the shared state once, now or in an earlier run on this folder. */
  hasJoined: boolean;
  /** Why Redis is out of reach, while it is. */
  trouble?: string;
  #timer?: NodeJS.Timeout;

  private constructor(link: Link, own: z.output<typeof ownSchema>) {
    this.link = link;
    this.id = own.id;
    this.hasJoined = own.hasJoined;
  }

  static async open(url: Secret, prefix: string, { dir, log }: RuntimeContext): Promise<Replicas> {
    const file = { ...storedFile(dir, 'replica.json', ownSchema), spare: true };
    const own = (await readVersioned(file, log)) ?? { id: randomBytes(8).toString('hex'), hasJoined: false };
    await writeVersioned(file, own);
    const replicas = new Replicas(new Link(url, prefix), own);
    const look = async (): Promise<void> => {
      try {
        replicas.link.keepAlive();
        await (await replicas.link.redis()).ping();
        if (!replicas.hasJoined) await writeVersioned(file, { ...own, hasJoined: true });
        [replicas.hasJoined, replicas.trouble] = [true, undefined];
      } catch (error) {
        replicas.trouble = `${replicas.link.place} is out of reach: ${messageOf(error)}`;
      }
    };
    await look();
    replicas.#timer = setInterval(() => void look(), SECOND);
    return replicas;
  }

  close(): Promise<void> {
    clearInterval(this.#timer);
    this.link.close();
    return Promise.resolve();
  }
}
