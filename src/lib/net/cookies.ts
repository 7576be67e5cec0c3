import { isIP } from 'node:net';
import type { Cookie } from 'undici';

/** The cookies of one download. Some hosts set one and redirect, to see that a browser is asking. */
export class CookieJar {
  readonly #cookies = new Map<string, Cookie & { host: string }>();

  async take(from: URL, headers: string | string[] = []): Promise<void> {
    const { parseCookie } = await import('undici');
    for (const cookie of [headers].flat().flatMap((header) => parseCookie(header) ?? [])) {
      const host = cookie.domain || from.hostname;
      if (!isWithin(from.hostname, host)) continue;
      const key = `${host} ${cookie.name}`;
      const isOver = cookie.maxAge === undefined ? Number(cookie.expires) <= Date.now() : cookie.maxAge <= 0;
      if (isOver) this.#cookies.delete(key);
      else this.#cookies.set(key, { ...cookie, host });
    }
  }

  /** As `name=value`. */
  sentTo({ hostname, protocol }: URL): string[] {
    return [...this.#cookies.values()]
      .filter(({ host, domain }) => (domain ? isWithin(hostname, host) : hostname === host))
      .filter(({ secure }) => !secure || protocol === 'https:')
      .map(({ name, value }) => (name ? `${name}=${value}` : value));
  }
}

function isWithin(host: string, domain: string): boolean {
  return host === domain || (!isIP(host) && domain.includes('.') && host.endsWith(`.${domain}`));
}
