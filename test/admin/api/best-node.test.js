import { expect, test } from 'vitest';
import { bestNodeOf } from '../../../src/admin/api/responses/best-node.ts';
import { servers } from '../../supervisor/policy/setups.js';
import { settled } from '../../supervisor/policy/world.js';

test.each(['random', 'consistent_hash'])(
  'the best node by %s is the likeliest, and its equals are named',
  (strategy) => {
    // The pool's own strategy favours s0.
    const world = settled(servers(3, (index) => (index === 0 ? { mbps: 200 } : { mbps: 40, weight: 2 })));
    for (let asked = 0; asked < 20; asked++) {
      const best = bestNodeOf(world.state, 'default', strategy);
      expect(best.selected_node.name).toBe('s1');
      expect(best.tied_with).toEqual([world.exitOf('s2').id]);
    }
  },
);
