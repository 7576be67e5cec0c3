/** Upstreams that need a core. Many share one, which starts when the first of them is dialled. */
import { messageOf } from '../../lib/errors.ts';
import type { Endpoint } from '../../lib/net/endpoint.ts';
import { vlessDial } from '../../lib/net/tunnel.ts';
import { SECOND } from '../../lib/units.ts';
import { firstHop } from '../chain.ts';
import { complaintIn } from '../cores/check.ts';
import type { CoreBinary } from '../cores/core.ts';
import { lookAtServer } from '../probing/batch-causes.ts';
import { batchConfig, type BatchMember } from '../probing/batch-config.ts';
import { launchProcess, type BatchProcess } from '../probing/batch-process.ts';
import { asMember, intoBatches, type BatchItem } from '../probing/batch.ts';
import { checkReach } from '../probing/reach.ts';
import { hasTunnel, untilTunnelsAreUp } from '../probing/tunnel-start.ts';
import type { Server } from './server.ts';

/** A server that carried an answer this lately is not looked at before it is dialled. */
const TRUSTED_MS = 10 * SECOND;
const CHECK_MS = 5 * SECOND;

export interface CoreServers {
  byId: Map<string, Server>;
  stop: () => Promise<void>;
}

export function coreServers(items: BatchItem[]): CoreServers {
  const byId = new Map<string, Server>();
  const cores = intoBatches(items).map((batch) => {
    const members = batch.map(asMember);
    const core = new LazyCore(batch[0].core, members);
    for (const member of members) byId.set(member.id, serverOn(core, member));
    return core;
  });
  return { byId, stop: async () => void (await Promise.all(cores.map((core) => core.stop()))) };
}

function serverOn(core: LazyCore, member: BatchMember): Server {
  const { upstream, clientId } = member;
  const isTrusted = (): boolean => performance.now() - (server.answeredAt ?? -Infinity) < TRUSTED_MS;
  const look = async (signal: AbortSignal): Promise<void> => {
    const { cause } = await lookAtServer(upstream, signal);
    if (cause) throw new Error(cause);
  };
  const server: Server = {
    upstream,
    async open(target, signal) {
      if (!isTrusted()) await look(signal);
      signal.throwIfAborted();
      const tunnel = await vlessDial(await core.endpointFor(member), clientId)(target, signal);
      // Sends the header, for a site that speaks first.
      tunnel.write(Buffer.alloc(0));
      return tunnel;
    },
    async check(signal) {
      const hop = firstHop(upstream);
      // Some Shadowsocks servers read from a stranger for ever, as a hung one does.
      if (isTrusted() || hop.protocol === 'direct' || hop.protocol === 'shadowsocks') return look(signal);
      const { reach } = await checkReach(hop, hop.host, CHECK_MS, { stop: signal });
      if (reach !== 'answers' && reach !== 'unknown') throw new Error('the server does not answer');
    },
  };
  return server;
}

class LazyCore {
  readonly #stopping = new AbortController();
  #process?: Promise<BatchProcess>;
  #halves?: LazyCore[];

  constructor(
    private readonly core: CoreBinary,
    private readonly members: BatchMember[],
  ) {}

  /** When the core refuses its config, halves are tried until the upstream at fault stands alone. */
  async endpointFor(member: BatchMember): Promise<Endpoint> {
    const { core, members } = this;
    this.#stopping.signal.throwIfAborted();
    const half = this.#halves?.find((each) => each.members.includes(member));
    if (half) return half.endpointFor(member);
    try {
      return (await (this.#process ??= this.#start())).endpoint;
    } catch (error) {
      this.#process = undefined;
      if (members.length === 1) throw error;
      const middle = Math.ceil(members.length / 2);
      this.#halves ??= [members.slice(0, middle), members.slice(middle)].map((part) => new LazyCore(core, part));
      return this.endpointFor(member);
    }
  }

  async stop(): Promise<void> {
    this.#stopping.abort();
    const own = this.#process?.then((running) => running.stop()).catch(() => {});
    await Promise.all([own, ...(this.#halves ?? []).map((half) => half.stop())]);
  }

  async #start(): Promise<BatchProcess> {
    const { core, members } = this;
    const { signal } = this.#stopping;
    let config = {};
    const running = await launchProcess(core, (listen) => (config = batchConfig(core, listen, members)), signal).catch(
      (error: unknown) => {
        throw new Error(`${core.name} did not start: ${complaintIn(messageOf(error), JSON.stringify(config))}`);
      },
    );
    if (hasTunnel(members)) await untilTunnelsAreUp(running, { timeoutMs: CHECK_MS, signal });
    void running.ended.then(() => (this.#process = undefined));
    running.unref();
    return running;
  }
}
