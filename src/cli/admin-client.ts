import { once } from 'node:events';
import { request, type IncomingHttpHeaders, type IncomingMessage, type RequestOptions } from 'node:http';
import { text } from 'node:stream/consumers';
import { adminFile, type AdminAccess } from '../cluster/deploy/credentials.ts';
import { ExitpoolError, type ErrorCode } from '../lib/errors.ts';
import { silentLog } from '../lib/log.ts';
import { formatEndpoint } from '../lib/net/endpoint.ts';
import { PACKAGE } from '../lib/package.ts';
import { formatDuration, MINUTE } from '../lib/units.ts';
import { readVersioned } from '../lib/versioned-file.ts';
import { upCommand, withPlaces } from './options.ts';
import { hasNeedlessSudo, systemPlaces } from './system-places.ts';

const CODES: Record<number, ErrorCode> = { 400: 'bad_input', 404: 'not_found', 409: 'conflict', 503: 'unavailable' };

/** What HAProxy answers when it has waited for the supervisor in vain. */
const GATEWAY_TIMEOUT = 504;

/** What every version answers for a route that it lacks. */
const NO_ROUTE = 'There is no such route.';

/** That folder has no supervisor. Only then may a command change the files that are a supervisor's. */
export class NotRunning extends ExitpoolError {
  constructor(
    message: string,
    /** The cluster's other processes may serve on. */
    readonly isPortHeld = false,
  ) {
    super('unavailable', message);
  }
}

/** No supervisor answered. It is absent, or else starting, busy or frozen, which only its runtime can tell. */
interface Silence {
  /** Something listens on the admin port, and it may be the cluster. */
  isPortHeld?: boolean;
  /** What to add to the message in either case. */
  ifAbsent?: string;
  ifPresent?: string;
}

/** Calls the API of the cluster that runs in `dir`, in either runtime. */
export async function callAdmin<T>(
  dir: string,
  method: string,
  path: string,
  body?: object,
  timeoutMs?: number,
): Promise<T> {
  const outcome = await askAdmin<T>(dir, method, path, body, timeoutMs);
  if ('answer' in outcome) return outcome.answer;
  const { isPortHeld, ifAbsent = '', ifPresent = ', though it runs: it may hang, or HAProxy in front of it' } = outcome;
  const { runtimeOf } = await import('../cluster/runtime/presence.ts');
  if (await runtimeOf(dir, { isPortHeld }))
    throw new ExitpoolError(
      'unavailable',
      `The supervisor in ${dir} does not answer${ifPresent}. Try again, or run \`exitpool doctor\`.`,
    );
  throw new NotRunning(`No cluster is running in ${dir}${ifAbsent}. ${howToStart(dir)}`, isPortHeld);
}

function howToStart(dir: string): string {
  if (dir === systemPlaces()?.dir) return 'Start it with `systemctl start exitpool`.';
  const own = hasNeedlessSudo() ? ' For a cluster of your own, leave out sudo.' : '';
  return `Start one with \`${upCommand(withPlaces({ dir }))}\` or \`docker compose up\`.${own}`;
}

/** Throws only what the API itself refuses. */
export async function askAdmin<T>(
  dir: string,
  method: string,
  path: string,
  body?: object,
  timeoutMs = 10 * MINUTE,
): Promise<{ answer: T } | Silence> {
  const access = await readVersioned(adminFile(dir), silentLog);
  if (!access) return {};
  const address = formatEndpoint(access.endpoint);
  const signal = AbortSignal.timeout(timeoutMs);
  // Why it failed does not matter, but for whether the time ran out.
  const reply = await exchange(access, { method, path, signal }, body).catch((): Reply => ({}));
  const { status = 0, headers, answer } = reply;
  const stranger = { ifAbsent: `: ${address} does not answer as exitpool` };
  if (status === GATEWAY_TIMEOUT || (!status && signal.aborted)) {
    const outcome = method === 'GET' ? '' : ', and may yet do what was asked';
    return { ...stranger, isPortHeld: true, ifPresent: ` on ${address} within ${formatDuration(timeoutMs)}${outcome}` };
  }
  if (answer === undefined) return stranger;
  if (status === 401) return { ifAbsent: `: ${address} belongs to another, which \`--dir\` can name` };
  // HAProxy answers for a supervisor that is not listening, and marks that answer.
  if (headers?.['x-supervisor'] === 'down')
    return {
      isPortHeld: true,
      ifAbsent: ': its supervisor is down, though HAProxy still carries traffic',
      ifPresent: ' yet',
    };
  if (status < 400) return { answer: answer as T };
  const { error } = answer as { error?: { message: string } };
  if (error?.message === NO_ROUTE) await assertSameVersion(access, signal);
  throw new ExitpoolError(CODES[status] ?? 'failed', error?.message ?? `status ${status}`);
}

/** After an install, the new commands talk to the old supervisor until that is replaced. */
async function assertSameVersion(access: AdminAccess, signal: AbortSignal): Promise<void> {
  const { answer } = await exchange(access, { path: '/api/overview', signal }).catch((): Reply => ({}));
  const { version = PACKAGE.version } = (answer ?? {}) as { version?: string };
  if (version === PACKAGE.version) return;
  throw new ExitpoolError(
    'conflict',
    `The running exitpool is ${version}, which lacks this command, so nothing was done. Stop it and start ${PACKAGE.version}, which closes open connections once.`,
  );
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
