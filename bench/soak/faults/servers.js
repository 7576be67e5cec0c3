/** Faults of the remote servers. Each notes its `effect`, and the numbers of the `upstreams` that it struck. */

const DEATHS = {
  drops: { die: ({ fault }) => fault.drop(), heal: ({ fault }) => fault.heal() },
  resets: { die: ({ fault }) => fault.reset(), heal: ({ fault }) => fault.heal() },
  'is hollow': { die: ({ fault }) => fault.hollow(), heal: ({ fault }) => fault.heal() },
  'is killed': { die: (server) => server.kill(), heal: (server) => server.restart() },
};
const PROXY_DEATHS = [
  { die: (proxy) => proxy.kill(), heal: (proxy) => proxy.heal() },
  { die: (proxy) => proxy.hang(), heal: (proxy) => proxy.heal() },
];
const SLOWNESS = { die: ({ fault }) => fault.delay(600, 200), heal: ({ fault }) => fault.delay(0) };
const LOSS = { die: ({ fault }) => fault.lose(0.3), heal: ({ fault }) => fault.lose(0) };

export function serverFaults({ servers, exits }) {
  /** For each effect, the servers that have it now. One that two faults strike is healed by the later to end. */
  const struck = { dead: new Map(), slow: new Map(), lossy: new Map() };
  const membersOf = (pool) => servers.filter(({ pools }) => pools.includes(pool));
  const servingIn = (pool) => exits.of(pool).map(({ server }) => server);

  const kind = (name, effect, howOf, victimsOf) => ({
    name,
    async strike(draws) {
      const [how, victims, states] = [howOf(draws), [...new Set(victimsOf(draws))], struck[effect]];
      draws.note({ effect, upstreams: victims.map(({ number }) => number) });
      const turn = async (server) => {
        if (!states.has(server)) states.set(server, { how, count: 0, struck: how.die(server) });
        const state = states.get(server);
        state.count++;
        await Promise.all([state.struck, draws.last()]);
        if (--state.count > 0) return;
        await state.how.heal(server);
        // Another fault has come while it was starting.
        if (state.count > 0) await state.how.die(server);
        else states.delete(server);
      };
      await Promise.all(victims.map(turn));
    },
  });
  const one = ({ pick }) => [pick(servingIn(pick(['default', 'default', 'jp'])))].filter(Boolean);
  const anyDeath = ({ pick }) => pick(Object.values(DEATHS));
  const proxyDeath = ({ pick }) => pick(PROXY_DEATHS);

  return [
    ...Object.entries(DEATHS).map(([name, how]) => kind(`a server ${name}`, 'dead', () => how, one)),
    kind("a pool's serving servers die", 'dead', anyDeath, ({ pick }) => servingIn(pick(['default', 'jp']))),
    kind("all the provider's servers die", 'dead', anyDeath, () => membersOf('default')),
    kind('a server is slow', 'slow', () => SLOWNESS, one),
    kind('a server is lossy', 'lossy', () => LOSS, one),
    kind('some proxies die', 'dead', proxyDeath, ({ shuffled, pick }) =>
      shuffled(membersOf('crawl')).slice(0, pick([1, 10, 45])),
    ),
    kind("a country's proxies die, or all", 'dead', proxyDeath, ({ pick }) => {
      const country = pick(['us', 'de', 'jp', undefined]);
      return membersOf('crawl').filter((proxy) => !country || proxy.country === country);
    }),
  ];
}
