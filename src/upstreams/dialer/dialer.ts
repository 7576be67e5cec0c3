import type { Agent } from 'node:https';
import { isIP } from 'node:net';
import type { ConnectionOptions } from 'node:tls';
import { domainToASCII } from 'node:url';
import type { Dispatcher } from 'undici';
import { ExitpoolError, refuse } from '../../lib/errors.ts';
import type { Endpoint } from '../../lib/net/endpoint.ts';
import { DAY, SECOND } from '../../lib/units.ts';
import type { CoreBinary } from '../cores/core.ts';
import type { ProxyProtocol, Upstream } from '../upstream.ts';
import { agentOver, dispatcherOver } from './agents.ts';
import { Rotation } from './rotation.ts';
import { serversIn, type DialerSource } from './servers.ts';
import { RacingSocket, type DialedSocket } from './socket.ts';

export interface DialerOptions {
  /** For lines that name none. Absent: `http`. */
  protocol?: ProxyProtocol;
  /** The cores to choose from, as `inspectCore` gives them. Absent: those on PATH, and those that exitpool has installed. */
  cores?: CoreBinary[];
  /** How long a server may be silent before the next is tried beside it. Absent: 2 s. */
  patienceMs?: number;
  /** How long to look for a server that works. Absent: 30 s. */
  timeoutMs?: number;
  /** Whether HTTP connections are used again, and so keep their server. Absent: only where there is one server. */
  keepAlive?: boolean;
  /** For HTTPS sites, such as a `ca` to trust. */
  tls?: ConnectionOptions;
}

/** Node's `fetch` declares a copy of undici's types, which is never quite the same. */
type FetchDispatcher = RequestInit extends { dispatcher?: infer Declared } ? NonNullable<Declared> : unknown;

export interface Dialer {
  /** Opens a TCP connection through the next server that works. The signal also ends the connection. */
  connect(target: { host: string; port: number; signal?: AbortSignal }): Promise<DialedSocket>;
  /** For Node's `fetch`, and for undici. */
  readonly dispatcher: Dispatcher & FetchDispatcher;
  /** For both `http` and `https`. */
  readonly agent: Agent;
  /** The servers that it goes round. */
  readonly upstreams: readonly Upstream[];
  /** Why each of the others was left out. */
  readonly problems: readonly string[];
  /** Cuts its connections, and resolves when its cores have stopped. */
  close(): Promise<void>;
}

const DEFAULTS = { patienceMs: 2 * SECOND, timeoutMs: 30 * SECOND };
const MAX_HOST_LENGTH = 253;

export async function openDialer(
  source: DialerSource,
  options: DialerOptions,
  findCores: () => Promise<CoreBinary[]>,
): Promise<Dialer> {
  const waits = { patienceMs: waitIn(options, 'patienceMs'), timeoutMs: waitIn(options, 'timeoutMs') };
  const { servers, problems, stop } = await serversIn(source, options.protocol, findCores);
  const rotation = new Rotation(servers);
  const sockets = new Set<RacingSocket>();
  let closing: Promise<void> | undefined;

  const connect: Dialer['connect'] = (target) =>
    new Promise((resolve, reject) => {
      const closed = (): void => reject(new ExitpoolError('unavailable', 'the dialer is closed'));
      if (closing) return closed();
      target.signal?.throwIfAborted();
      const socket = new RacingSocket(checked(target), { rotation, ...waits }, target.signal);
      sockets.add(socket);
      socket.once('close', () => sockets.delete(socket) && closed());
      socket.once('error', reject).once('ready', () => resolve(socket.off('error', reject)));
    });

  const settings = { keepAlive: options.keepAlive ?? servers.length === 1, tls: options.tls };
  const dispatcher = dispatcherOver(connect, settings);
  const agent = agentOver(connect, settings);
  const close = async (): Promise<void> => {
    const ended = dispatcher.destroy();
    for (const socket of sockets) socket.destroy();
    await Promise.all([ended, stop()]);
  };
  return {
    connect,
    dispatcher: dispatcher as unknown as Dialer['dispatcher'],
    agent,
    upstreams: servers.map(({ upstream }) => upstream),
    problems,
    close: () => (closing ??= close()),
  };
}

function waitIn(options: DialerOptions, key: keyof typeof DEFAULTS): number {
  const ms = options[key] ?? DEFAULTS[key];
  return Number.isFinite(ms) && ms >= 1 && ms <= DAY ? ms : refuse(`${key} must be a number from 1 to ${DAY}`);
}

function checked({ host: given, port }: Endpoint): Endpoint {
  const bare = typeof given === 'string' ? given.replace(/^\[(.*)\]$/, '$1') : '';
  const host = isIP(bare) ? bare : /[\s/?#\\]/.test(bare) ? '' : domainToASCII(bare);
  if (!/^[\w.:-]+$/.test(host) || host.length > MAX_HOST_LENGTH) refuse('host must be a name or an IP address');
  if (!Number.isInteger(port) || port < 1 || port > 65535) refuse('port must be a number from 1 to 65535');
  return { host, port };
}
