import type { Socket } from 'node:net';
import { createInterface } from 'node:readline';
import { ignore } from '../streams.ts';

/** Past this, what needs no answer is dropped: the other end is frozen, or slower than its datagrams. */
const MAX_UNSENT_BYTES = 2 ** 20;
const MAX_HELD = 256;

type Side<T> = Record<keyof T, (request: never) => unknown>;
type Handlers<T extends Side<T>> = {
  [Name in keyof T]: (request: Parameters<T[Name]>[0]) => ReturnType<T[Name]> | Promise<ReturnType<T[Name]>>;
};

/** A message has a `name`, and an `id` if it wants an answer. The answer has that `id` alone. */
interface Line {
  name?: string;
  id?: number;
  body?: unknown;
}

/** The connection between a retired gateway and the current one: JSON lines, on which either may ask the other. */
export class Link<Theirs extends Side<Theirs>, Ours extends Side<Ours>> {
  readonly socket: Socket;
  readonly #handlers: Handlers<Ours>;
  readonly #awaited = new Map<number, (answer: unknown) => void>();
  #asked = 0;

  constructor(socket: Socket, handlers: Handlers<Ours>) {
    this.socket = socket.setNoDelay().on('error', ignore);
    this.#handlers = handlers;
    socket.on('close', () => this.#awaited.forEach((settle) => settle(undefined)));
    createInterface({ input: socket })
      .on('error', ignore)
      .on('line', (line) => void this.#take(line).catch(() => socket.destroy()));
  }

  /** Gives undefined if the link breaks first. */
  ask<Name extends keyof Theirs & string>(
    name: Name,
    body: Parameters<Theirs[Name]>[0],
  ): Promise<ReturnType<Theirs[Name]> | undefined> {
    if (!this.socket.writable) return Promise.resolve(undefined);
    const id = ++this.#asked;
    this.#write({ name, id, body });
    return new Promise((resolve) => this.#awaited.set(id, resolve as (answer: unknown) => void));
  }

  tell<Name extends keyof Theirs & string>(name: Name, body: Parameters<Theirs[Name]>[0]): void {
    if (this.socket.writableLength < MAX_UNSENT_BYTES) this.#write({ name, body });
  }

  async #take(line: string): Promise<void> {
    if (this.socket.destroyed) return;
    const { name, id, body } = JSON.parse(line) as Line;
    if (name === undefined) {
      this.#awaited.get(id!)?.(body);
      return void this.#awaited.delete(id!);
    }
    const handler = Object.hasOwn(this.#handlers, name) ? this.#handlers[name as keyof Ours] : undefined;
    const answer: unknown = await handler?.(body as never);
    if (id !== undefined) this.#write({ id, body: answer });
  }

  #write(line: Line): void {
    if (this.socket.writable) this.socket.write(`${JSON.stringify(line)}\n`);
  }
}

/** A message that needs no answer. */
export type Note<T extends Side<T>> = { [Name in keyof T & string]: [Name, Parameters<T[Name]>[0]] }[keyof T & string];

/** Holds a few messages for the moment between one link and the next. */
export class Outbox<Theirs extends Side<Theirs>, Ours extends Side<Ours>> {
  readonly held: Note<Theirs>[] = [];
  #link?: Link<Theirs, Ours>;

  /** While it is open. */
  get link(): Link<Theirs, Ours> | undefined {
    return this.#link?.socket.writable ? this.#link : undefined;
  }

  send(...note: Note<Theirs>): void {
    if (this.link) this.link.tell(note[0], note[1]);
    else if (this.held.push(note) > MAX_HELD) this.held.shift();
  }

  connect(link: Link<Theirs, Ours>): void {
    this.link?.socket.destroy();
    this.#link = link;
    for (const note of this.held.splice(0)) this.send(...note);
  }
}
