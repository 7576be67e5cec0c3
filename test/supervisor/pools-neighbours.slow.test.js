import { expect, onTestFinished, test } from 'vitest';
import { startCluster, startLab, udpExchange } from '../lab/index.js';
import { carrierTo, rulesTo } from './pools.js';

const [JP, US, KR, SG, DE] = [1, 2, 3, 4, 5];

test('region finds the nearest country among the exits of a mixed pool and of country pools alike', async () => {
  const names = ['🇯🇵 1', '🇺🇸 2', '🇰🇷 3', '🇸🇬 4', '🇩🇪 5'];
  const lab = await startLab({ upstreams: names.map((name) => ({ name })), faults: true });
  onTestFinished(lab.close);
  const pools = {
    default: { match: { exclude: '🇸🇬' } },
    jp: { match: { country: 'jp' }, fallback: 'region' },
    sg: { match: { country: 'sg' } },
  };
  const profile = { health: { interval: '500ms', timeout: '1s' }, pools, routing: { rules: rulesTo('jp') } };
  const cluster = await startCluster(lab, { profile, exits: 6 });
  const overUdp = () => udpExchange(cluster.socks, { ...lab.origin.udp, host: 'jp.test' }, 'who', { timeoutMs: 500 });
  const carriers = () => Promise.all([carrierTo({ lab, cluster }, 'jp'), overUdp().then(Number, () => undefined)]);
  const expectCarrier = (number) => expect.poll(carriers, { timeout: 30_000 }).toEqual([number, number]);

  for (const dying of [JP, KR, SG, DE]) {
    await expectCarrier(dying);
    lab.upstreams[dying - 1].fault.reset();
  }
  await expectCarrier(US);
  lab.upstreams[JP - 1].fault.heal();
  await expectCarrier(JP);
});
