import { spawn, type ChildProcess } from 'node:child_process';
import { existsSync } from 'node:fs';
import { join } from 'node:path';
import type { Program } from '../../cluster/runtime/native/restart-ticket.ts';
import { formatDuration } from '../../lib/units.ts';
import { TAKE_OVER, type News, type Order } from './messages.ts';

const KEPT_OUTPUT = 8192;
const LONGEST_CAUSE = 400;

export interface Ending {
  status: number | null;
  signal: NodeJS.Signals | null;
}

/** A supervisor in a process of its own, as `up` sees it. It shares the process group, so Ctrl-Z stops both. */
export class Child {
  readonly ended: Promise<Ending>;
  readonly #process: ChildProcess;
  #output = '';

  constructor({ node, root }: Program, { dir, cwd }: { dir: string; cwd: string }) {
    const child = (this.#process = spawn(node, [join(root, 'dist/cli/main.js'), TAKE_OVER, '--dir', dir], {
      cwd: existsSync(cwd) ? cwd : '/',
      stdio: ['ignore', 'inherit', 'pipe', 'ipc'],
    }));
    const keep = (text: string): void => void (this.#output = (this.#output + text).slice(-KEPT_OUTPUT));
    child.stderr?.setEncoding('utf8').on('data', keep);
    child.on('error', ({ message }) => keep(message));
    this.ended = new Promise((resolve) => child.once('close', (status, signal) => resolve({ status, signal })));
  }

  /** Until then its output is only kept: Node reports a syntax error with the whole minified line. */
  showOutput(): void {
    this.#process.stderr?.on('data', (text: string) => process.stderr.write(text));
  }

  send(order: Order): void {
    // `ended` tells of one that has gone.
    if (this.#process.connected) this.#process.send(order, () => {});
  }

  kill(signal: NodeJS.Signals): void {
    this.#process.kill(signal);
  }

  onNews(listener: (news: News) => void): () => void {
    this.#process.on('message', listener);
    return () => void this.#process.off('message', listener);
  }

  /** Sends the order and waits for its answer. Rejects with the cause if the process fails, ends or stays silent. */
  ask<Type extends News['type']>(order: Order, answer: Type, silenceMs: number): Promise<News & { type: Type }> {
    let timer: NodeJS.Timeout, unlisten: () => void;
    return new Promise<News & { type: Type }>((resolve, reject) => {
      timer = setTimeout(() => reject(new Error(`it hung for ${formatDuration(silenceMs)}`)), silenceMs);
      unlisten = this.onNews((news) => {
        if (news.type === answer) resolve(news as News & { type: Type });
        else if (news.type === 'failed') reject(new Error(news.cause));
        else if (news.type === 'busy') timer.refresh();
      });
      void this.ended.then((ending) => reject(new Error(this.#causeOf(ending))));
      this.send(order);
    }).finally(() => {
      clearTimeout(timer);
      unlisten();
    });
  }

  #causeOf({ status, signal }: Ending): string {
    if (signal) return `it was killed by ${signal}`;
    const lines = this.#output.trim().split('\n');
    const said = lines.findLast((line) => /^\w*Error\b/.test(line)) ?? lines.at(-1);
    return said?.slice(0, LONGEST_CAUSE) || `it exited with status ${status}`;
  }
}
