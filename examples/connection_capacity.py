"""How much generation can be connected at some buses, if the grid must survive any line's loss?"""

import cycleopf

buses = [5, 7, 9]
intact = cycleopf.capacity("case9", "generation", buses)
secure = cycleopf.capacity("case9", "generation", buses, secure="branches")

for bus, row in secure.iterrows():
    print(
        f"Bus {bus} takes {intact['capacity'][bus]:.0f} MW, of which {row['capacity']:.0f} MW are "
        f"secure. No more than {row['upper_bound']:.0f} MW can be. The limit is the "
        f"{row['limit']}{' after the loss of ' * bool(row['outage'])}{row['outage']}."
    )
