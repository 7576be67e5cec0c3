/** Runs one Clash profile on mihomo and, imported, on exitpool, and tells which way each sends a connection. */
import { mkdtemp, appendFile, writeFile } from 'node:fs/promises';
import { createServer } from 'node:http';
import { join } from 'node:path';
import { once } from 'node:events';
import pLimit from 'p-limit';
import protobuf from 'protobufjs/minimal.js';
import { parse, stringify } from 'yaml';
import { encodeSites } from '../../../dist/routing/lists/dat.js';
import { mihomoBinary } from '../../lab/binaries.js';
import { freePort, prepareCluster, request, serve, sha256, tunnel, until } from '../../lab/index.js';
import { carrierOf } from '../../lab/origin.js';
import { startServer } from '../../lab/processes.js';
import { resolverEnv } from '../../lab/resolver.js';
import { startResolver } from '../../upstreams/core-matrix/resolvers.js';

const HERE = '127.0.0.1';

/** A lab upstream as an item of `proxies`. */
export const proxyOf = ({ name, host, port, secret }, changes) => {
  return { name, type: 'vless', server: host, port, uuid: secret, udp: true, ...changes };
};

/** Gives the URL at which the origin now serves this. */
export function publish(lab, path, body) {
  lab.origin.routes.set(path, (_request, response) => response.end(body));
  return lab.origin.url(path, HERE);
}

/** `sites` and `ips` map the names of lists to domains and to IPv4 ranges. Gives mihomo's `geox-url`. */
export function publishGeo(lab, { sites, ips }) {
  const entriesOf = (names) =>
    names.map((written) => written.split('@')).map(([value, ...attributes]) => ({ type: 'domain', value, attributes }));
  const writer = protobuf.Writer.create();
  for (const [name, ranges] of Object.entries(ips)) {
    writer.uint32(0x0a).fork().uint32(0x0a).string(name.toUpperCase());
    for (const [address, prefix] of ranges.map((range) => range.split('/')))
      writer
        .uint32(0x12)
        .fork()
        .uint32(0x0a)
        .bytes(address.split('.').map(Number))
        .uint32(0x10)
        .uint32(Number(prefix))
        .ldelim();
    writer.ldelim();
  }
  const files = {
    geosite: encodeSites(new Map(Object.entries(sites).map(([name, names]) => [name, entriesOf(names)]))),
    geoip: writer.finish(),
  };
  const urlOf = ([kind, bytes]) => {
    publish(lab, `/${kind}.dat.sha256sum`, sha256(bytes));
    return [kind, publish(lab, `/${kind}.dat`, bytes)];
  };
  return Object.fromEntries(Object.entries(files).map(urlOf));
}

/** A site that tells who reached it. */
export async function startSite(lab, endpoint) {
  const answer = ({ socket }, response) =>
    response.setHeader('x-carrier', carrierOf(socket.remoteAddress.replace('::ffff:', ''))).end();
  return lab.own(await serve(createServer(answer), endpoint));
}

/** Imports a Clash profile's text with `init`, on the lab's ports. The cluster is not started. */
export async function imported(lab, text, env) {
  const cluster = await prepareCluster(lab, { env });
  const path = join(cluster.profilePath, '../clash.yaml');
  const { socks, admin } = cluster.ports;
  await writeFile(
    path,
    `${text}\nmixed-port: ${socks}\nexternal-controller: ${HERE}:${admin}\nsecret: ${cluster.login.password}\n`,
  );
  const { exitCode, stdout, stderr } = await cluster.cli('init', '--import', path, '--force', '--json');
  if (exitCode !== 0) throw new Error(stderr);
  await appendFile(cluster.profilePath, 'speedTest: false\ninstall: { auto: false }\n');
  return { cluster, report: JSON.parse(stdout) };
}

/** `names` maps each name to its address. `change` edits the settings that mihomo gets. */
export async function startBoth(lab, text, names, change = (settings) => settings) {
  const lists = Object.fromEntries(Object.entries(names).map(([name, address]) => [name, [address]]));
  const { cluster, report } = await imported(lab, text, resolverEnv(lists));
  const settings = change(parse(text, { merge: true, maxAliasCount: -1 }), report);
  const [mihomo] = await Promise.all([startMihomo(lab, settings, names), cluster.start()]);
  return { cluster, report, mihomo };
}

async function startMihomo(lab, settings, names) {
  const resolver = await startResolver(names);
  lab.own({ close: async () => resolver.stop() });
  const folder = await mkdtemp(join(lab.folder, 'mihomo-'));
  const [socks, controller] = [{ type: 'socks', host: HERE, port: await freePort() }, await freePort()];
  const nameserver = [`${HERE}:${resolver.port}`];
  const local = {
    'mixed-port': socks.port,
    'external-controller': `${HERE}:${controller}`,
    'geodata-mode': true,
    dns: { enable: true, nameserver, 'default-nameserver': nameserver },
  };
  await writeFile(join(folder, 'config.yaml'), stringify({ ...settings, ...local }, { aliasDuplicateObjects: false }));
  const { kill } = await startServer('mihomo', socks, await mihomoBinary(), ['-d', folder]);
  lab.own({ close: kill });
  const api = async (path, method) => {
    const { text } = await request(undefined, `http://${HERE}:${controller}${path}`, { method });
    return text && JSON.parse(text);
  };
  const isLoaded = async () => {
    const sets = Object.values((await api('/providers/rules')).providers ?? {});
    const names = Object.keys(settings['proxy-providers'] ?? {});
    const providers = await Promise.all(names.map((name) => api(`/providers/proxies/${encodeURIComponent(name)}`)));
    if (!sets.every(({ ruleCount }) => ruleCount > 0) || !providers.every(({ proxies }) => proxies?.length > 0))
      return false;
    // A group that was asked while it was empty keeps that answer for a while.
    return Object.values((await api('/proxies')).proxies).every(({ now, all }) => !now || all.includes(now));
  };
  await until(isLoaded, { what: "mihomo's providers" });
  return { socks, api, close: kill };
}

/** The number of the upstream that carries a request, 'direct', or 'reject'. `meanwhile` sees the open connection. */
export async function wayOf(proxy, destination, meanwhile) {
  let socket;
  try {
    socket = await tunnel(proxy, destination);
  } catch (error) {
    return /NotAllowed/.test(error.message) ? 'reject' : error.message;
  }
  try {
    socket.write('GET / HTTP/1.1\r\nHost: 192.0.2.1\r\n\r\n');
    const signal = AbortSignal.timeout(20_000);
    // mihomo accepts a connection, and then closes it.
    const ended = once(socket, 'end', { signal }).catch((error) => (signal.aborted ? Promise.reject(error) : []));
    const [answer = ''] = await Promise.race([once(socket.resume(), 'data').catch(() => []), ended]);
    const carrier = /x-carrier: (\w+)/.exec(answer)?.[1] ?? 'reject';
    await meanwhile?.(socket);
    return Number(carrier) || carrier;
  } finally {
    socket.destroy();
  }
}

/**
 * For each destination, exitpool's way and the ways that mihomo could take. Those are several where a group chooses
 * by speed or by turns. `numberOf` gives the upstream behind one of mihomo's proxies.
 */
export async function compare({ cluster, mihomo }, destinations, numberOf) {
  const { proxies } = await mihomo.api('/proxies');
  const leavesOf = (name) => {
    const { type, all, now } = proxies[name] ?? {};
    if (['URLTest', 'LoadBalance'].includes(type)) return all.flatMap(leavesOf);
    return now ? leavesOf(now) : [['Direct', 'Compatible'].includes(type) ? 'direct' : numberOf(name)];
  };
  const both = async (destination) => {
    let target;
    const noteTarget = async ({ localPort }) => {
      const { connections } = await mihomo.api('/connections');
      target = connections?.find(({ metadata }) => Number(metadata.sourcePort) === localPort)?.chains.at(-1);
    };
    const taken = await wayOf(mihomo.socks, destination, noteTarget);
    const ways = new Set([taken, ...(target && taken !== 'reject' ? leavesOf(target) : [])]);
    return { ...destination, target, mihomo: [...ways], exitpool: await wayOf(cluster.socks, destination) };
  };
  return pLimit(4).map(destinations, both);
}

export const differences = (rows) => rows.filter(({ mihomo, exitpool }) => !mihomo.includes(exitpool));
