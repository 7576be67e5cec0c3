import { appendFile, rename, rm, stat } from 'node:fs/promises';
import type { Plan } from '../../config/gateway-plan.ts';
import { coalesce } from '../../lib/coalesce.ts';
import { messageOf } from '../../lib/errors.ts';
import { formatEndpoint } from '../../lib/net/endpoint.ts';
import { printable } from '../../lib/text.ts';
import { MINUTE, SECOND } from '../../lib/units.ts';
import { DIRECT, REJECT } from '../../routing/rule.ts';
import type { Flow } from './flows.ts';

const WRITE_EVERY_MS = 100;
/** A line waits this long for the answer, which shows the server that carries the connection. */
const LONGEST_WAIT_MS = 10 * SECOND;

/** One line for each connection, in v2ray's form with the rule and the server after it. */
export class AccessLog {
  #settings?: Plan['accessLog'];
  readonly #waiting = new Map<Flow, number>();
  #timer?: NodeJS.Timeout;
  #lastComplaint?: string;

  follow({ accessLog }: Plan): void {
    this.#settings = accessLog;
  }

  note(flow: Flow, clientPort: number): void {
    if (!this.#settings) return;
    this.#waiting.set(flow, clientPort);
    this.#timer ??= setInterval(() => void this.#flush(), WRITE_EVERY_MS);
  }

  readonly #flush = coalesce(async () => {
    let lines = '';
    for (const [flow, clientPort] of this.#waiting) {
      if (!isSettled(flow)) continue;
      this.#waiting.delete(flow);
      lines += `${lineOf(flow, clientPort)}\n`;
    }
    if (this.#waiting.size === 0) this.#timer = void clearInterval(this.#timer);
    if (!lines || !this.#settings) return;
    await append(this.#settings, lines).catch((error: unknown) => {
      const complaint = `cannot write the access log: ${messageOf(error)}`;
      if (complaint !== this.#lastComplaint) console.error((this.#lastComplaint = complaint));
    });
  });
}

function isSettled({ to, client, down, carrier, startedAt }: Flow): boolean {
  const isCarried = down > 0 && (to === DIRECT || carrier?.exit !== undefined);
  return isCarried || to === REJECT || client.destroyed || Math.abs(Date.now() - startedAt) > LONGEST_WAIT_MS;
}

function lineOf({ request, host, name, to, rule, carrier, startedAt }: Flow, clientPort: number): string {
  const local = new Date(startedAt - new Date(startedAt).getTimezoneOffset() * MINUTE).toISOString();
  const quoted = (text: string): string => JSON.stringify(printable(text));
  return [
    `${local.slice(0, 10).replaceAll('-', '/')} ${local.slice(11, 19)}`,
    request.client ? formatEndpoint({ host: request.client, port: clientPort }) : '-',
    to === REJECT ? 'rejected' : 'accepted',
    `${request.network}:${formatEndpoint({ host, port: request.port })}`,
    `[${to === DIRECT || to === REJECT ? to : `pool.${to}`}]`,
    ...(request.user ? [`email: ${request.user}`] : []),
    ...(name && name !== host ? [`name: ${name}`] : []),
    `rule: ${quoted(rule)}`,
    ...(carrier?.exit ? [`server: ${quoted(carrier.exit.upstream)}`] : []),
  ].join(' ');
}

/** A full log moves to `PATH.1`, and the older ones move on. */
async function append({ path, maxSize, keep }: NonNullable<Plan['accessLog']>, lines: string): Promise<void> {
  await appendFile(path, lines, { mode: 0o600 });
  if ((await stat(path)).size < maxSize) return;
  const numbered = (number: number): string => (number === 0 ? path : `${path}.${number}`);
  await rm(numbered(keep), { force: true });
  // A young log has fewer old files than it may keep.
  for (let number = keep - 1; number >= 0; number--)
    await rename(numbered(number), numbered(number + 1)).catch(() => {});
  await appendFile(path, '', { mode: 0o600 });
}
