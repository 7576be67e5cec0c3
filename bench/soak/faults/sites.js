/** Faults of the sites, the health URL among them. */

export function siteFaults({ lab: { origin }, health, outcomes }) {
  const shutOut = (name, how, fits) => ({
    name,
    needs: 'sites',
    async strike({ pick, note, last }) {
      const { site, carrier } = pick(outcomes.slice(-200).filter((each) => each.carrier && fits(each))) ?? {};
      note({ effect: 'shut out', site, upstreams: [carrier] });
      origin.shutOut(site, [carrier], how);
      await last();
      origin.shutOut(site, []);
    },
  });
  const isBrowsers = ({ pool }) => pool !== 'crawl';

  return [
    shutOut('a site drops an exit', 'drop', isBrowsers),
    shutOut('a site resets an exit', 'reset', isBrowsers),
    shutOut('a site answers an exit with 403', 403, isBrowsers),
    shutOut("a site answers a session's exit with 429", 429, ({ session }) => session),
    {
      name: 'the health URL is dead',
      needs: 'health',
      async strike({ pick, note, last }) {
        note({ effect: 'no health URL' });
        health.answer = pick(['silence', 503]);
        await last();
        await last();
        health.answer = undefined;
      },
    },
  ];
}
