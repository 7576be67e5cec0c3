import { once } from 'node:events';
import { request, type IncomingMessage } from 'node:http';
import { text } from 'node:stream/consumers';
import { adminFile } from '../cluster/deploy/credentials.ts';
import { ExitpoolError, type ErrorCode } from '../lib/errors.ts';
import { silentLog } from '../lib/log.ts';
import { formatEndpoint } from '../lib/net/endpoint.ts';
import { MINUTE } from '../lib/units.ts';
import { readVersioned } from '../lib/versioned-file.ts';

const CODES: Record<number, ErrorCode> = { 400: 'bad_input', 404: 'not_found', 409: 'conflict', 503: 'unavailable' };

/** No supervisor answers for that folder. */
export class NotRunning extends ExitpoolError {
  constructor(dir: string, detail: string) {
    super(
      'unavailable',
      `No cluster is running in ${dir}${detail}. Start one with \`exitpool up\` or \`docker compose up\`.`,
    );
  }
}

/** Calls the API of the cluster that runs in `dir`, in either runtime. */
export async function callAdmin<T>(
  dir: string,
  method: string,
  path: string,
  body?: object,
  timeoutMs = 10 * MINUTE,
): Promise<T> {
  const notRunning = (detail: string): NotRunning => new NotRunning(dir, detail);
  const access = await readVersioned(adminFile(dir), silentLog);
  if (!access) throw notRunning('');
  const { endpoint, user, password } = access;
  let response: IncomingMessage;
  let answer: unknown;
  try {
    const headers = body ? { 'content-type': 'application/json' } : {};
    const outgoing = request({
      ...endpoint,
      method,
      path,
      headers,
      auth: `${user}:${password}`,
      agent: false,
      signal: AbortSignal.timeout(timeoutMs),
    });
    [response] = (await once(outgoing.end(body && JSON.stringify(body)), 'response')) as [IncomingMessage];
    answer = JSON.parse(await text(response));
  } catch {
    throw notRunning(`: ${formatEndpoint(endpoint)} does not answer as exitpool`);
  }
  const status = response.statusCode ?? 0;
  if (status === 401) throw notRunning(`: ${formatEndpoint(endpoint)} belongs to another`);
  // HAProxy answers for a supervisor that is gone, and marks that answer.
  if (response.headers['x-supervisor'] === 'down')
    throw notRunning(': its supervisor is down, though HAProxy still carries traffic');
  if (status >= 400)
    throw new ExitpoolError(
      CODES[status] ?? 'failed',
      (answer as { error?: { message: string } }).error?.message ?? `status ${status}`,
    );
  return answer as T;
}
