import { setTimeout as sleep } from 'node:timers/promises';
import pLimit from 'p-limit';
import type { Config } from '../../../config/config.ts';
import { messageOf } from '../../../lib/errors.ts';
import type { Log } from '../../../lib/log.ts';
import { download } from '../../../lib/net/download.ts';
import { tryRoutes } from '../../../lib/net/route.ts';
import type { Dial } from '../../../lib/net/tunnel.ts';
import { MB, MINUTE, SECOND } from '../../../lib/units.ts';
import type { Replicas } from '../../../supervisor/replicas/replicas.ts';
import type { AlertNews } from './alerts.ts';
import { webhookBody } from './webhook-body.ts';

const MAX_WAITING = 100;
const PAUSE_MS = { first: SECOND, longest: MINUTE };

export interface WebhookParts {
  config(): Config;
  /** Ways out through working exits, for a receiver that is blocked. */
  tunnels(): Dial[];
  replicas?: Pick<Replicas, 'name' | 'isTurnToTell'>;
  signal: AbortSignal;
  log: Log;
}

/** Posts alerts in order. An alert about the uplink cannot get out, so each is tried until it does. */
export class Webhook {
  readonly #parts: WebhookParts;
  readonly #waiting: AlertNews[] = [];
  readonly #asking = pLimit(1);

  constructor(parts: WebhookParts) {
    this.#parts = parts;
  }

  send(news: AlertNews): void {
    const { replicas } = this.#parts;
    if (!replicas) return this.#queue(news);
    void this.#asking(async () => {
      if (await replicas.isTurnToTell(news.alert.key, news.status)) this.#queue(news);
    });
  }

  #queue(news: AlertNews): void {
    // The first is being sent.
    if (this.#waiting.length >= MAX_WAITING) this.#waiting.splice(1, 1);
    // It rejects only when the supervisor stops.
    if (this.#waiting.push(news) === 1) this.#deliver().catch(() => {});
  }

  async #deliver(): Promise<void> {
    const { signal, log } = this.#parts;
    let failures = 0;
    for (let [news] = this.#waiting; news; [news] = this.#waiting) {
      const failure = await this.#post(news);
      signal.throwIfAborted();
      if (failure && failures === 0) log.warn(`the alert webhook failed: ${failure.cause}`);
      if (failure && !failure.final) {
        await sleep(Math.min(PAUSE_MS.longest, PAUSE_MS.first * 2 ** failures++), undefined, { signal });
      } else {
        failures = 0;
        this.#waiting.shift();
      }
    }
  }

  async #post(news: AlertNews): Promise<{ cause: string; final?: boolean } | undefined> {
    const { alerts, listen } = this.#parts.config();
    const url = alerts.webhook?.reveal();
    if (!url) return undefined;
    const request = {
      body: webhookBody(news, this.#parts.replicas?.name),
      headers: { 'content-type': 'application/json' },
      timeoutMs: 10 * SECOND,
      maxBytes: MB,
    };
    const { signal } = this.#parts;
    const routes = { ownProxies: [listen.socks, listen.http], tunnels: this.#parts.tunnels(), signal };
    try {
      const { status } = await tryRoutes(url, routes, (route) => download(url, { ...request, route, signal }));
      if (status < 300) return undefined;
      return { cause: `it answered with status ${status}`, final: status < 500 && status !== 429 };
    } catch (error) {
      return { cause: messageOf(error) };
    }
  }
}
