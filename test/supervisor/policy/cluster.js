/** The simulated cores and HAProxy. They outlive a supervisor. */
import { isSharedSlot } from '../../../src/cluster/topology/seating.ts';
import { checkIntervalOf } from '../../../src/config/profile/sections/health.ts';
import { MB, SECOND } from '../../../src/lib/units.ts';

const FALL = 3;
const RISE = 2;
/** How much longer a request takes on a link that a speed test fills. */
const FILLED_LINK = 8;

export class Cluster {
  /** By exit id. */
  cores = new Map();
  #world;

  constructor(world) {
    this.#world = world;
  }

  deploy(exits) {
    const { now, servers } = this.#world;
    const wanted = new Set(exits.map(({ id }) => id));
    for (const id of this.cores.keys()) if (!wanted.has(id)) this.cores.delete(id);
    const starts = new Set();
    for (const { id, pool, slot, upstream, weight, hold, unchecked, unproven } of exits) {
      if (!this.cores.has(id)) {
        const server = servers.get(upstream.id);
        const upAt = now + server.startMs;
        this.cores.set(id, { id, pool, server, upAt, down: false, streak: 0, checkAt: upAt, readAt: now, crashes: 0 });
        this.cores.get(id).broken = server.failsNewCores;
        // A large pool's first checks are spread over their interval.
        if (isSharedSlot(slot)) this.cores.get(id).checkAt += this.#world.random() * this.#stretchedInterval(pool);
        starts.add(server.startMs);
      }
      Object.assign(this.cores.get(id), { hold, unchecked, unproven, weight: hold ? 0 : weight });
    }
    for (const ms of starts) this.#world.after(ms, () => this.#world.post(this.processes()));
  }

  /** A request's time through an exit, or null when nothing comes back. */
  request(core, url) {
    if (!core || !this.#runs(core) || core.broken) return null;
    if (core.server.failsAsExit || core.server.blocks.includes(url) || this.#world.deadUrls.has(url)) return null;
    const ms = this.#world.request(core.server);
    return ms && ms * (core.testedUntil > this.#world.now ? FILLED_LINK : 1);
  }

  download(core, urls, maxBytes) {
    const answers = this.request(core) !== null;
    const stalled = answers && core.server.stalls;
    const works = answers && !stalled;
    const bytes = works ? Math.min(maxBytes, MB) : 0;
    const mbps = works ? Math.max(0.1, core.server.mbps - (core.mbps ?? 0)) : undefined;
    const ms = urls.length * (works ? Math.min(15 * SECOND, core.server.latency + (bytes * 8) / (mbps * 1000)) : 15e3);
    if (core) core.testedUntil = this.#world.now + ms;
    return { ms, endpoints: urls.map((url) => ({ endpoint: new URL(url).host, bytes, mbps, stalled })) };
  }

  processes() {
    const byExit = {};
    for (const core of this.cores.values()) {
      core.crashes = core.server.crashing ? core.crashes + 1 : 0;
      byExit[core.id] = { running: this.#runs(core), crashes: core.crashes };
    }
    return { type: 'processes', byExit: new Map(Object.entries(byExit)) };
  }

  usage() {
    return [...this.cores.values()]
      .filter((core) => this.#runs(core))
      .map(({ id, server, connections = 0, leakedMb = 0 }) => ({
        type: 'usage',
        exit: id,
        usage: { cpuPercent: server.cpu + connections * 0.3, memoryMb: server.memory + leakedMb },
      }));
  }

  /** Runs the checks that are due, shares the load by weight, and reports as HAProxy would. */
  readings() {
    const { now, load } = this.#world;
    const cores = [...this.cores.values()];
    const weights = {};
    for (const core of cores) {
      if (core.hold === 'maint' || core.unchecked) core.checkAt = now + SECOND;
      while (core.checkAt <= now) this.#check(core);
      weights[core.pool] = (weights[core.pool] ?? 0) + (core.down ? 0 : core.weight);
    }
    const readings = cores.map((core) => {
      const share = core.down || !core.weight ? 0 : core.weight / weights[core.pool];
      const elapsed = now - core.readAt;
      const { operatorSet } = core;
      Object.assign(core, {
        readAt: now,
        operatorSet: undefined,
        connections: Math.round(load.connections * share) + core.server.downloads,
        mbps: this.#world.reaches(core.server) ? Math.min(core.server.mbps, load.mbps * share) : 0,
      });
      const { id: exit, down, check, connections } = core;
      const bytesDown = (core.mbps * elapsed * 1000) / 8;
      return { exit, down, check, connections, opened: 0, bytesUp: 0, bytesDown, operatorSet };
    });
    return { type: 'readings', readings };
  }

  #check(core) {
    const { url, interval, timeout } = this.#world.state.setup.config.health;
    const ms = this.request(core, url) ?? Infinity;
    const ok = ms <= timeout;
    this.#world.countProbe(core.server);
    core.check = { ok, ms: Math.min(ms, timeout) };
    core.streak = ok === core.down ? core.streak + 1 : 0;
    if (core.streak >= (core.down ? RISE : FALL)) Object.assign(core, { down: !core.down, streak: 0 });
    const usual = Math.min(interval, core.streak > 0 ? SECOND : core.down ? 5 * SECOND : Infinity);
    core.checkAt += core.check.ms + (this.#stretchedInterval(core.pool) || usual);
  }

  /** That of a pool with `exits: all`, and otherwise 0. */
  #stretchedInterval(pool) {
    const { setup, intent } = this.#world.state;
    if (!setup.config.pools[pool]?.exits.all) return 0;
    const slots = intent.slots.concat(...(intent.cores ?? []).map(({ seats }) => seats));
    return checkIntervalOf(setup.config.health, slots.filter((owner) => owner === pool).length);
  }

  #runs(core) {
    return this.#world.now >= core.upAt && !core.server.crashing;
  }
}
