"""The files that the cases of `key_cases` read."""

FILES = {
    "ore_futures.txt": "20240426 OI_FUTURE/PRICE/USD/2024-12/SR3/3M 96\n20240426 IR_SWAP/RATE/USD/2D/1D/5Y 0.04\n",
    "levels.csv": "date,1Y,10Y\n2024-01-02,1%,2%\n2024-01-03,1.1%,2.2%\n",
    "ore_basis.txt": "".join(
        f"20240426 {key} 0.01\n"
        for key in ("IR_SWAP/RATE/EUR/2D/1D/5Y", "IR_SWAP/RATE/EUR/2D/3M/5Y", "BASIS_SWAP/BASIS_SPREAD/3M/6M/EUR/5Y")
    ),
    "futures.csv": "instrument,tenor,quote\nois,1Y,4%\nfuture,U25,96.5\nois,2Y,3%\nois,10Y,4%\n",
    "zeros.csv": "tenor,zero_rate,other\n1Y,0.03,0.02\n5Y,0.04,0.05\n10Y,0.05,0.06\n",
    "wide.csv": "tenor,1Y,5Y\nzero_rate,0.03,0.04\n",
    "once.csv": "tenor,zero_rate\n10Y,0.03\n",
    "twice.csv": "tenor,zero_rate\n1Y,0.03\n1Y,0.04\n",
    "days.csv": "date,zero_rate\n03/04/2030,0.03\n",
    "discounts.csv": "time,discount_factor\n1,0.97\n10,0.6\n",
    "two.csv": "curve,tenor,zero_rate\nA,10Y,0.03\nB,10Y,0.04\nC,10Y,0.05\n",
    "swaps.csv": "tenor,quote\n2Y,3%\n10Y,4%\n",
    "ois.csv": "curve,instrument,tenor,quote\nESTR,ois,10Y,2%\nEURIBOR6M,swap,10Y,3%\n",
    "tenors.csv": "curve,instrument,tenor,quote\nESTR,ois,9Y,2%\nEURIBOR3M,swap,9Y,2.5%\nEURIBOR6M,swap,9Y,3%\n",
    "term.csv": "curve,instrument,tenor,quote\nX3M,swap,10Y,3%\n",
    "basis.csv": "curve,instrument,tenor,quote\nOTHER,basis,10Y,0.1%\n",
    "smile.csv": "expiry,0.03,0.05,0.07\n1Y,0.26,0.2,0.19\n2Y,0.25,0.21,0.2\n4Y,0.24,0.22,0.21\n",
    "percent.csv": "expiry,3,5,7\n1Y,0.26,0.2,0.19\n4Y,0.24,0.22,0.21\n",
    "matrix.csv": "expiry,1Y,2Y,3Y\n1Y,20/22,19,18\n2Y,23,20,17\n3Y,18,17,19\n",
    "caps.csv": "maturity,5%\n2Y,0.5\n3Y,0.05\n",
    "correlation.csv": ",1Y,4Y\n1Y,1,0.5\n4Y,0.5,1\n",
    "moves.csv": "day,curve,vols\na,10bp,1%\nb,-20bp,0\nc,5bp,-1%\n",
    "tens.csv": "day,10Y\na,10bp\n",
    "fewer.csv": "day,curve\na,10bp\n",
    "prices.csv": "name,type,side,start,end,strike,price\nq,bermudan_swaption,payer,1,5,5%,0.0208\n",
    "caps_quoted.csv": "name,type,end,strike,price\nq,cap,3,5%,0.009\n",
    "bond.xml": '<Portfolio><Trade id="b"><TradeType>Bond</TradeType><BondData><SecurityId>S</SecurityId></BondData>'
    "</Trade></Portfolio>",
    "bonds.xml": '<ReferenceData><ReferenceDatum id="S"><BondReferenceData><LegData><LegType>Fixed</LegType>'
    "<Payer>N</Payer><Currency>USD</Currency><Notionals><Notional>1</Notional></Notionals><DayCounter>A360</DayCounter>"
    "<FixedLegData><Rates><Rate>0.03</Rate></Rates></FixedLegData><ScheduleData><Dates><Dates><Date>2024-06-03</Date>"
    "<Date>2025-06-03</Date></Dates></Dates></ScheduleData></LegData></BondReferenceData></ReferenceDatum>"
    "</ReferenceData>",
    "trades.csv": "name,type,end\nbond,zero_bond,3Y\n",
    "more.csv": "name,type,end,region\nbond,zero_bond,3Y,north\n",
}
