/** Finds things on the dashboard as a user would. `pageOf` gives the page, which is opened later. */
export function locatorsOn(pageOf) {
  const button = (name, within = pageOf()) => within.getByRole('button', { name, exact: true });
  const dialog = () => pageOf().getByRole('dialog');
  const row = (text) => pageOf().locator('tbody tr', { hasText: text });
  const sees = (text, within = pageOf()) => within.getByText(text).first().waitFor();
  const told = (text) => sees(text, pageOf().getByRole('log'));

  async function open(title) {
    await pageOf().getByRole('link', { name: title }).click();
    await pageOf().getByRole('heading', { name: title, level: 1 }).waitFor();
    await pageOf().getByText('Loading…').first().waitFor({ state: 'detached' });
  }

  async function choose(within, label, { confirm = false } = {}) {
    await within.getByRole('button', { name: /^Actions for/ }).click();
    await pageOf().getByRole('menuitem', { name: label, exact: true }).click();
    if (confirm) await button(label, dialog()).click();
  }

  return { button, dialog, row, sees, told, open, choose };
}
