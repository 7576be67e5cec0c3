import { startCluster, startLab } from '../../lab/index.js';

export const HOSTILE_NAME = '<b>"a\\" \'b\'} 1\nexitpool_forged 1 \x1b[31m<!channel> & 東京';

/** Two upstreams, of which the second has that name. `settingsOf` gives the rest of the profile. */
export async function startHostile(settingsOf) {
  const lab = await startLab({ upstreams: 2 });
  const upstreams = [lab.links()[0], { link: lab.links()[1], name: HOSTILE_NAME }];
  return { lab, cluster: await startCluster(lab, { profile: { upstreams, ...settingsOf(lab) } }) };
}
