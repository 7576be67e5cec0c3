/** Each `strike` gets `busiest`, the servers by how much they carried, and `sitesOn(server)`. */
const DEATHS = ['drop', 'reset', 'hollow'];

const wholePool = (how, exits, interval) => ({
  fault: `${how}, ${exits} of ${exits}${interval ? `, checks every ${interval}` : ''}`,
  exits,
  interval,
  strike: ({ busiest }) => busiest.slice(0, exits).forEach(({ fault }) => fault[how]()),
});

const blindDeath = (status, hasSecondUrl) => ({
  fault: `health URL ${status}${hasSecondUrl ? ' beside a second' : ''}, and a drop 10 s later`,
  hasSecondUrl,
  afterMs: 25_000,
  strike({ health, busiest }) {
    health.status = status;
    setTimeout(() => busiest[0].fault.drop(), 10_000);
  },
});

const shutOut = (how, count) => ({
  fault: `${count ?? 'all'} sites ${how} one exit`,
  strike({ site, sites, busiest: [server], sitesOn }) {
    const shut = count ? sitesOn(server).slice(0, count) : sites;
    site.treat = (host, carrier) => carrier === server.number && shut.some((each) => host.endsWith(`.${each}`)) && how;
  },
});

const freeze = (part, name) => ({
  fault: `SIGSTOP to ${name}`,
  isOursOnly: part !== 'proxy',
  strike: ({ contender, busiest }) => contender.freeze(part, busiest[0]),
});

export const CASES = [
  ...DEATHS.flatMap((how) => [wholePool(how, 1), wholePool(how, 2, '1h'), wholePool(how, 4)]),
  blindDeath('silent', false),
  blindDeath(503, false),
  blindDeath('silent', true),
  { fault: 'health URL silent at a first start', startsWithoutHealth: true, strike() {} },
  shutOut('drop', 2),
  shutOut('reset', 2),
  shutOut('drop'),
  {
    fault: 'a site answers one exit with 403',
    isPlain: true,
    afterMs: 10_000,
    strike: ({ origin, sites, busiest }) => origin.shutOut(sites[0], [busiest[0].number], 403),
  },
  {
    fault: 'an exit turns 600 ms slower',
    shouldLeave: true,
    afterMs: 25_000,
    strike: ({ busiest }) => busiest[0].fault.delay(600),
  },
  {
    fault: 'an exit hangs on 30%',
    shouldLeave: true,
    afterMs: 65_000,
    strike: ({ busiest }) => busiest[0].fault.lose(0.3),
  },
  freeze('proxy', 'the process on the proxy port'),
  freeze('haproxy', "HAProxy's worker"),
  freeze('exit', "an exit's core"),
  freeze('supervisor', 'the supervisor'),
];
