/** What the tests of replicas' usage and sessions share. */
import { startCrowd } from '../../lab/crowd.js';
import { ORIGIN_NAME, prepareReplicas, request, startLab, tunnel } from '../../lab/index.js';
import { PASSWORD, range } from '../../gateway/crawling.js';

export const MB = 1_000_000;
/** What the manual says that each replica may move past a quota. */
export const MARGIN = 64 * 1024;

/** Replicas over a crowd, in a pool with `exits: all`. They are not started. */
export async function prepareFleet({ count, size = 12, users }) {
  const lab = await startLab({ upstreams: [] });
  const crowd = lab.own(await startCrowd({ size }));
  const profile = { upstreams: crowd.links(), users, pools: { default: { exits: 'all', affinity: 'none' } } };
  const as = (replica, user) => ({ ...replica.socks, user, password: PASSWORD });
  const who = async (replica, login) =>
    (await request(as(replica, login), lab.origin.url('/who'), { timeoutMs: 40_000 })).carrier;
  return {
    ...{ lab, crowd, profile, as, who },
    ...(await prepareReplicas(lab, { count, profile })),
    /** The proxy of each of so many sessions, all asked for at once. */
    seats: (replica, name, count) => Promise.all(range(count).map((at) => who(replica, `bot-session-${name}${at}`))),
    /** Gives the bytes that went both ways, until the download ended or was cut. */
    async download(replica, user, size) {
      const target = { host: ORIGIN_NAME, port: Number(new URL(lab.origin.url()).port) };
      const socket = await tunnel(as(replica, user), target, { timeoutMs: 40_000 }).catch(() => {});
      if (!socket) return 0;
      const head = `GET /bytes/${size} HTTP/1.1\r\nHost: ${ORIGIN_NAME}\r\nConnection: close\r\n\r\n`;
      let moved = head.length;
      socket.on('data', ({ length }) => (moved += length)).on('end', () => socket.destroy());
      socket.resume().write(head);
      await new Promise((resolve) => socket.on('close', resolve));
      return moved;
    },
  };
}

export async function userOn(replica, name) {
  return (await replica.api('GET', '/api/users')).body.find((each) => each.name === name);
}

export const usedOn = async (replica, name) => (await userOn(replica, name)).used_bytes;

/** Waits until each of them shows this usage. */
export async function allShow(replicas, name, bytes) {
  for (const replica of replicas)
    await replica.until(async () => (await usedOn(replica, name)) === bytes, { what: `${name} to have used ${bytes}` });
}
