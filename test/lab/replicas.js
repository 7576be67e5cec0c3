/** Several native clusters that share through one real Redis. */
import { prepareCluster } from './cluster.js';
import { startRedis } from './redis.js';

/** Starts Redis, and writes the profiles of `count` replicas, named `replica-1` and so on. All close with the lab. */
export async function prepareReplicas(lab, { count = 2, profile = {}, env } = {}) {
  const redis = lab.own(await startRedis());
  const shared = (changes) => ({ ...changes, store: { redis: redis.url, shared: true, ...changes?.store } });
  const replicas = [];
  /** One more, on an empty folder. It is not started. */
  async function add({ name = `replica-${replicas.length + 1}`, profile: own = profile } = {}) {
    const replica = await prepareCluster(lab, { profile: shared(own), env: { EXITPOOL_REPLICA: name, ...env } });
    const { writeProfile } = replica;
    replicas.push(Object.assign(replica, { name, writeProfile: (changes) => writeProfile(shared(changes)) }));
    return replica;
  }
  while (replicas.length < count) await add();
  return { redis, replicas, add };
}

/** The same, with all of them started at once. */
export async function startReplicas(lab, { exits, ...options } = {}) {
  const group = await prepareReplicas(lab, options);
  await Promise.all(group.replicas.map((replica) => replica.start({ exits })));
  return group;
}
