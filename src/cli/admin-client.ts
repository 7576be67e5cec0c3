import { once } from 'node:events';
import { request, type IncomingHttpHeaders, type IncomingMessage, type RequestOptions } from 'node:http';
import { text } from 'node:stream/consumers';
import { adminFile, type AdminAccess } from '../cluster/deploy/credentials.ts';
import { ExitpoolError, type ErrorCode } from '../lib/errors.ts';
import { silentLog } from '../lib/log.ts';
import { formatEndpoint } from '../lib/net/endpoint.ts';
import { formatDuration, MINUTE } from '../lib/units.ts';
import { readVersioned } from '../lib/versioned-file.ts';

const CODES: Record<number, ErrorCode> = { 400: 'bad_input', 404: 'not_found', 409: 'conflict', 503: 'unavailable' };

/** What HAProxy answers when it has waited for the supervisor in vain. */
const GATEWAY_TIMEOUT = 504;

/** That folder has no supervisor. Only then may a command change the files that are a supervisor's. */
export class NotRunning extends ExitpoolError {
  constructor(dir: string, detail: string) {
    super(
      'unavailable',
      `No cluster is running in ${dir}${detail}. Start one with \`exitpool up\` or \`docker compose up\`.`,
    );
  }
}

/** That folder's supervisor is starting, busy or frozen. */
export class NoAnswer extends ExitpoolError {
  constructor(
    readonly runtime: string,
    dir: string,
    detail: string,
  ) {
    super('unavailable', `The supervisor in ${dir} does not answer${detail}. Try again, or run \`exitpool doctor\`.`);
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
  const access = await readVersioned(adminFile(dir), silentLog);
  if (!access) throw await unreachable(dir, '');
  const address = formatEndpoint(access.endpoint);
  const signal = AbortSignal.timeout(timeoutMs);
  // Why it failed does not matter, but for whether the time ran out.
  const {
    status = 0,
    headers,
    answer,
  } = await exchange(access, { method, path, signal }, body).catch((): Reply => ({}));
  if (status === GATEWAY_TIMEOUT || (!status && signal.aborted)) {
    const outcome = method === 'GET' ? '' : ', and may yet do what was asked';
    const silence = ` on ${address} within ${formatDuration(timeoutMs)}${outcome}`;
    throw await unreachable(dir, `: ${address} does not answer as exitpool`, silence);
  }
  if (answer === undefined) throw await unreachable(dir, `: ${address} does not answer as exitpool`);
  if (status === 401) throw await unreachable(dir, `: ${address} belongs to another`);
  // HAProxy answers for a supervisor that is not listening, and marks that answer.
  if (headers?.['x-supervisor'] === 'down')
    throw await unreachable(dir, ': its supervisor is down, though HAProxy still carries traffic', ' yet');
  if (status >= 400)
    throw new ExitpoolError(
      CODES[status] ?? 'failed',
      (answer as { error?: { message: string } }).error?.message ?? `status ${status}`,
    );
  return answer as T;
}

/** A supervisor that is starting has read its files, and has no API yet. `silence` is for an admin port that is held. */
async function unreachable(dir: string, detail: string, silence?: string): Promise<ExitpoolError> {
  const { runtimeOf } = await import('../cluster/runtime/presence.ts');
  const runtime = await runtimeOf(dir, { isPortHeld: silence !== undefined });
  return runtime ? new NoAnswer(runtime, dir, silence ?? ', though it runs') : new NotRunning(dir, detail);
}

interface Reply {
  status?: number;
  headers?: IncomingHttpHeaders;
  /** Absent when the body is not JSON. */
  answer?: unknown;
}

async function exchange(
  { endpoint, user, password }: AdminAccess,
  options: RequestOptions,
  body?: object,
): Promise<Reply> {
  const headers = body ? { 'content-type': 'application/json' } : {};
  const outgoing = request({ ...endpoint, ...options, headers, auth: `${user}:${password}`, agent: false });
  const [response] = (await once(outgoing.end(body && JSON.stringify(body)), 'response')) as [IncomingMessage];
  const content = await text(response);
  const isJson = response.headers['content-type']?.includes('json');
  return { status: response.statusCode, headers: response.headers, answer: isJson ? JSON.parse(content) : undefined };
}
